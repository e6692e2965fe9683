import numpy as np
import pytest

from tests.support.graphs import plan_of
from thinwire import Block, Stage, ThinwireError, check_stage
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO
from thinwire.stages.harness import utterance
from thinwire.stages.messages import Format
from thinwire.stages.registry import load_plugin
from thinwire.stages.stage import REGISTERED

AUDIO = utterance(np.random.default_rng(0).normal(0, 0.1, 800).astype("f4"), TELEPHONE_AUDIO)
FAULTS = {
    "a bare ndarray; wrap rows in Block": lambda block: block.data,
    "holds NaN": lambda block: Block(block.data * np.nan),
    r"rows of shape \(2,\), but its format is": lambda block: Block(block.data[:, :2]),
    "1 erasure flags for": lambda block: Block(block.data, np.zeros(1, bool)),
}


def faulty(monkeypatch, **methods):
    stage_type = type("Faulty", (Stage,), {"name": "faulty", "__module__": __name__, **methods})
    monkeypatch.setitem(REGISTERED, "faulty", stage_type)
    return stage_type


@pytest.mark.parametrize("complaint", FAULTS)
def test_wrong_output_is_blamed_on_the_stage_that_gave_it(monkeypatch, complaint):
    stage_type = faulty(monkeypatch, process=lambda self, block: FAULTS[complaint](block))
    with pytest.raises(ThinwireError, match=f"stage 'faulty' failed: .*{complaint}"):
        plan_of(["framer", "plp", "faulty", "cepstrum"]).pipeline().push(*AUDIO)
    features = Format("features", 100, 3)
    with pytest.raises(AssertionError, match=complaint):
        check_stage(stage_type(), features, utterance(np.ones((9, 3)), features))


@pytest.mark.parametrize("method", ["connect", "process"])
def test_an_exception_shows_the_plug_ins_own_line(monkeypatch, method):
    def fail(self, argument):
        return np.stack([])

    faulty(monkeypatch, **{method: fail})
    line = fail.__code__.co_firstlineno + 1
    with pytest.raises(ThinwireError, match=rf"ValueError: .*test_plugin_faults\.py:{line}\)"):
        plan_of(["faulty"]).pipeline().push(*AUDIO)


def test_a_connect_that_returns_nothing(monkeypatch):
    faulty(monkeypatch, connect=lambda self, source: None)
    with pytest.raises(ThinwireError, match=r"faulty: connect\(\) should return a Format"):
        plan_of(["faulty", "framer"])


def test_a_plug_in_that_fails_to_load_shows_its_line(tmp_path):
    (tmp_path / "broken.py").write_text("import os\nos.nothing\n")
    with pytest.raises(ThinwireError, match=r"AttributeError: .*broken\.py:2\)"):
        load_plugin(tmp_path / "broken.py")


def test_an_unknown_stage_hints_at_plugin():
    with pytest.raises(ThinwireError, match=r"unknown stage 'mine'.*--plugin"):
        plan_of(["mine"])


def test_a_misspelt_part_is_one_error(tmp_path):
    text = "{version: 1, extends: thesis, parts: {recogniser: [depacketizer, vq_decoder, dtw]}}"
    (tmp_path / "g.yaml").write_text(text)
    with pytest.raises(ThinwireError, match=r"^[^\n]*did you mean 'recognizer'\?$"):
        load_plan(tmp_path / "g.yaml")
