import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thinwire.graphs.loading.model import Checkpoint, Model, read_model
from thinwire.graphs.loading.shipped import shipped_models
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.errors import GraphError, ModelError

THESIS = shipped_models()["thesis"]
SMALL = Model({"a": Checkpoint("dtw", {}, {}, {"x": np.arange(5.0), "w": np.array(["数字"])})}, "g")


def rewritten(path, member, change):
    with zipfile.ZipFile(THESIS) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return path


def npy(array):
    np.save(buffer := io.BytesIO(), array, allow_pickle=True)
    return buffer.getvalue()


def test_reading_and_saving_changes_nothing(tmp_path):
    read_model(THESIS).save(tmp_path / "copy")
    with zipfile.ZipFile(THESIS) as old, zipfile.ZipFile(tmp_path / "copy") as new:
        assert {n: old.read(n) for n in old.namelist()} == {n: new.read(n) for n in new.namelist()}


@pytest.mark.parametrize(
    ("setting", "stage", "why"),
    [
        ({"plp.order": 6}, "vq_encoder", r"trained on lsp \(5\) at 50/s, and gets lsp \(6\)"),
        ({"vq_encoder.bits": 6}, "vq_encoder", "trained with bits=8, not 6"),
        ({"dtw.metric": "learned"}, "dtw", "trained with metric=euclidean, not learned"),
    ],
)
def test_a_model_that_does_not_fit_says_why(setting, stage, why):
    with pytest.raises(GraphError, match=rf"thesis\.yaml:\d+: {stage}: the model does not.*{why}"):
        load_plan("thesis", settings=setting)


def test_a_model_brings_its_shipped_graph():
    assert load_plan(model=THESIS).spec.name == "thesis"


def test_a_newer_model_is_named_as_such(tmp_path):
    path = rewritten(
        tmp_path / "m", "model.json", lambda b: json.dumps(json.loads(b) | {"version": 2})
    )
    with pytest.raises(ModelError, match="model version 2 needs a newer Thinwire"):
        read_model(path)


@pytest.mark.parametrize("array", [np.array([print], object), np.array([np.nan]), np.zeros(3)])
def test_pickles_nan_and_wrong_shapes_are_damage(tmp_path, array):
    path = rewritten(tmp_path / "m", "vq_encoder/codewords.npy", lambda _: npy(array))
    with pytest.raises((ModelError, GraphError), match="damaged"):
        load_plan("thesis", path)


@settings(max_examples=300)
@given(st.floats(0, 0.999), st.integers(0, 8))
def test_damage_is_named_or_harmless(tmp_path, place, bit):
    path = tmp_path / "m"
    SMALL.save(path)
    raw = bytearray(path.read_bytes())
    if bit == 8:
        del raw[int(place * len(raw)) :]
    else:
        raw[int(place * len(raw))] ^= 1 << bit
    path.write_bytes(raw)
    try:
        arrays = read_model(path).checkpoints["a"].arrays
    except ModelError as error:
        assert "damaged" in str(error)
    else:
        np.testing.assert_equal(arrays, SMALL.checkpoints["a"].arrays)
