from itertools import groupby, product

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
from thinwire.stages.errors import ModelError
from thinwire.stages.recognition.acoustic.ctc import add_occupancies
from thinwire.stages.recognition.acoustic.network import Network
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


@given(st.integers(0, 1000), st.lists(st.integers(1, 2), max_size=4))
def test_ctc_occupancies_are_sums_over_every_path(seed, labels):
    probabilities = np.random.default_rng(seed).dirichlet([1, 1, 1], 5)
    expected, found = np.zeros((2, 5, 3))
    for path in product(range(3), repeat=5):
        if [k for k, _ in groupby(path) if k] == labels:
            expected[range(5), path] += probabilities[range(5), path].prod()
    add_occupancies(probabilities, np.array(labels, int), 0.5, found)
    np.testing.assert_allclose(found, 0.5 * expected / (expected[0].sum() or 1), atol=1e-6)


@pytest.mark.parametrize("spread", [0.1, 4])
def test_ctc_on_a_long_sentence_has_the_gradient_that_torch_gives(spread):
    torch = pytest.importorskip("torch", reason="training needs the 'train' extra")
    rng = np.random.default_rng(0)
    logits, labels = torch.tensor(rng.normal(0, spread, (500, 40))), rng.integers(1, 40, 220)
    scores = logits.requires_grad_().log_softmax(1)
    torch.nn.functional.ctc_loss(
        scores, torch.tensor(labels), [500], [220], reduction="sum"
    ).backward()
    probabilities, occupancies = scores.detach().exp().numpy(), np.zeros((500, 40))
    add_occupancies(probabilities, labels, 1.0, occupancies)
    np.testing.assert_allclose(probabilities - occupancies, logits.grad, atol=1e-3)


def test_the_extra_lexicon_is_learnt_from_but_not_kept(tmp_path):
    pytest.importorskip("torch", reason="training needs the 'train' extra")
    (extra := tmp_path / "extra.dic").write_text("banana B AH N AE N AH\n")
    with pytest.raises(ModelError, match=r"extra\.dic lacks mango"):
        Network(extra_lexicon=extra).check_trainable({"banana", "mango", "two"})
    network = {"channels": 8, "dilations": [1], "epochs": 1, "extra_lexicon": str(extra)}
    plan = plan_of(["framer", "plp", {"network": network}, "search"])
    recordings = [item for item in read_manifest(CLIPS) if item.words[0] in ("banana", "two")]
    learned = train(plan, recordings).checkpoints["network"].arrays
    assert learned["lexicon"].tolist() == ["two T UW"]
    assert {"B", "AE"} < set(learned["phones"])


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


def test_a_restored_network_gives_the_scores_of_the_exported_one():
    pytest.importorskip("torch", reason="training needs the 'train' extra")
    from thinwire.lab.training.tdnn.batches import pack
    from thinwire.lab.training.tdnn.network import Tdnn

    rng = np.random.default_rng(0)
    arrays, rows = random_arrays(rng), rng.normal(size=(50, 2)).astype(np.float32)
    network = Tdnn(2, 4, DILATIONS, 3)
    network.restore(arrays, pack([rows], [[1]], 3, 64))
    unseen = rng.normal(size=(20, 2)).astype(np.float32)
    restored, expected = convolve_whole(network.export(), unseen), convolve_whole(arrays, unseen)
    np.testing.assert_allclose(restored, expected, atol=0.003 * np.abs(expected).max())


def test_fine_tuning_keeps_what_was_learnt_and_adds_new_phones(tmp_path):
    pytest.importorskip("torch", reason="training needs the 'train' extra")
    (extra := tmp_path / "extra.dic").write_text("banana B AH N AE N AH\n")
    network = {"channels": 32, "dilations": [1, 2], "extra_lexicon": str(extra)}
    stages = ["framer", "plp", {"network": network | {"epochs": 100}}, "search"]
    known = [item for item in read_manifest(CLIPS) if item.words[0] in ("two", "six")]
    first = train(plan_of(stages), known)
    stages[2] = {"network": network | {"epochs": 1}}
    more = [item for item in read_manifest(CLIPS) if item.words[0] in ("two", "six", "banana")]
    second = train(Plan(plan_of(stages).spec, first), more, again=["network"])
    before, after = (model.checkpoints["network"].arrays for model in (first, second))
    assert set(after["phones"]) - set(before["phones"]) == {"B", "AH", "N", "AE"}
    old, new = (arrays["weights_1"].ravel() for arrays in (before, after))
    assert 0.9 < np.corrcoef(old, new)[0, 1] < 0.9999
