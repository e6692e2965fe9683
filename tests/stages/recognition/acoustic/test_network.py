import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import correlate1d

from tests.support.graphs import plan_of
from tests.support.speech import CLIPS
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.scoring.evaluation import evaluate
from thinwire.lab.training.trainer import train
from thinwire.stages.recognition.acoustic.tdnn import TdnnStream, TdnnWeights

DILATIONS = (1, 3, 2)


def random_arrays(rng):
    arrays = {"output_weights": rng.normal(size=(4, 3)), "output_bias": rng.normal(size=3)}
    for depth in range(len(DILATIONS)):
        arrays[f"weights_{depth}"] = rng.normal(0, 0.4, (3 * (4 if depth else 2), 4))
        arrays[f"bias_{depth}"] = rng.normal(size=4)
    return arrays | {"dilations": np.array(DILATIONS)}


def convolve_whole(arrays, rows):
    for depth, dilation in enumerate(DILATIONS):
        kernel = np.zeros((2 * dilation + 1, rows.shape[1], 4))
        kernel[::dilation] = arrays[f"weights_{depth}"].reshape(3, -1, 4)
        sums = [
            sum(correlate1d(x, kernel[:, i, j], mode="constant") for i, x in enumerate(rows.T))
            for j in range(4)
        ]
        rows = np.maximum(np.transpose(sums) + arrays[f"bias_{depth}"], 0) + (rows if depth else 0)
    return rows @ arrays["output_weights"] + arrays["output_bias"]


@given(st.integers(1, 30), st.lists(st.integers(0, 30), max_size=5))
def test_streaming_equals_convolving_the_whole(count, cuts):
    rng = np.random.default_rng(count)
    arrays, rows = random_arrays(rng), rng.normal(size=(count, 2))
    stream = TdnnStream(TdnnWeights(arrays))
    output = np.concatenate([*map(stream.push, np.split(rows, sorted(cuts))), stream.finish()])
    np.testing.assert_allclose(output, convolve_whole(arrays, rows), atol=1e-4)


def test_training_through_the_distiller_gives_a_model_that_numpy_runs():
    pytest.importorskip("torch", reason="training needs the 'train' extra")
    plan = plan_of(
        [
            {"framer": {"step_ms": 20}},
            {"plp": {"order": 8, "energy": True}},
            "lsp",
            {"distiller": {"channels": 24, "epochs": 100}},
            {"vq_encoder": {"bits": 5, "frames": 2, "stages": 4, "distance": "whitened"}},
            "vq_decoder",
            {"network": {"channels": 48, "dilations": [1, 2, 2], "epochs": 800}},
            "search",
        ]
    )
    recordings = [item for item in read_manifest(CLIPS) if item.words != ("banana",)]
    assert evaluate(Plan(plan.spec, train(plan, recordings)), recordings)["word_accuracy"] > 0.9
