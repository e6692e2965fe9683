"""The stage computes what torch does, and training learns and resumes."""

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from tests.support.sentences import AUDIO, DEMO, DEMO_TEXT, codes_of, demo_samples, through  # noqa: E402
from thinwire.graphs.runtime.load import load_plan  # noqa: E402
from thinwire.graphs.runtime.plan import Plan  # noqa: E402
from thinwire.lab.corpus.manifest import Recording  # noqa: E402
from thinwire.lab.training import loop  # noqa: E402
from thinwire.lab.training.phones import task, trainer  # noqa: E402
from thinwire.lab.training.phones.transcripts import phone_columns  # noqa: E402
from thinwire.lab.training.run import Run  # noqa: E402
from thinwire.lab.training.trainer import train  # noqa: E402
from thinwire.stages.codec.neural.quantizer import dequantize  # noqa: E402
from thinwire.stages.errors import ModelError  # noqa: E402
from thinwire.stages.harness import recut, utterance  # noqa: E402
from thinwire.stages.recognition.acoustic.voice_network import UNITS  # noqa: E402
from thinwire.stages.recognition.pronunciation.pronouncer import Pronouncer  # noqa: E402

RECORDINGS = [Recording(DEMO, (), "flite", DEMO_TEXT)]


def scores_of(plan, codes, sizes=(1000,)):
    connected = plan.connected(AUDIO)["voice_network"]
    return through(connected, list(recut(utterance(codes, connected.sources[0]), sizes)))


@pytest.mark.parametrize("frames", [1, 2, 7, 20, 60])
@pytest.mark.parametrize("sizes", [(1,), (6, 3), (1000,)])
def test_the_stream_gives_what_torch_gives_for_the_whole(frames, sizes):
    plan, codes, network = (
        load_plan("phrases"),
        codes_of(demo_samples())[:frames],
        trainer.new_reader(16, {}),
    )
    network.load_arrays(plan.model.checkpoints["voice_network"].arrays)
    with torch.no_grad():
        theirs = network(torch.tensor(dequantize(codes, np.zeros(frames, bool)))[None])[0]
    np.testing.assert_allclose(np.exp(scores_of(plan, codes, sizes)), theirs.softmax(1), atol=0.05)


def test_transcripts_become_phones():
    pronouncer = Pronouncer(UNITS, {})
    names = [UNITS.names[n] for n in phone_columns("\u201cI\u2019m 7,\u201d he-man", pronouncer)]
    assert " ".join(names) == "AY M S EH V AH N HH IY M AE N"
    assert [phone_columns(text, pronouncer) for text in ("in 1984", "\u6570\u5b57")] == [None, None]


def plan_for(steps):
    return load_plan("phrases", None, {"voice_network.steps": steps}, to_train=True)


def test_training_learns_a_sentence(monkeypatch):
    monkeypatch.setattr(task, "_BATCHES_IN_A_STEP", 1)
    monkeypatch.setattr(loop, "_WARM_UP_STEPS", 1)
    monkeypatch.setattr(trainer, "BLOCKS", 1)
    plan = plan_for(60)
    trained = Plan(plan.spec, train(plan, RECORDINGS))
    phones = torch.tensor(phone_columns(DEMO_TEXT, Pronouncer(UNITS, {})))
    scores = torch.tensor(scores_of(trained, codes_of(demo_samples())))
    losses = (
        torch.nn.functional.ctc_loss(scores, order, [len(scores)], [len(phones)])
        for order in (phones, phones.flip(0))
    )
    assert next(losses) < next(losses) / 2


def test_an_interrupted_training_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "_STEPS_BETWEEN_CHECKPOINTS", 1)
    monkeypatch.setattr(trainer, "BLOCKS", 1)

    def interrupted(items, label):
        yield from items[:2]
        if label.startswith("training"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(plan_for(3), RECORDINGS, interrupted, run=Run(tmp_path / "state"))
    resumed, whole = (
        train(plan_for(3), RECORDINGS, run=Run(tmp_path / name)).checkpoints["voice_network"].digest
        for name in ("state", "whole")
    )
    assert resumed == whole


def test_recordings_without_english_text_are_refused():
    with pytest.raises(ModelError, match="no recording has a transcript"):
        train(plan_for(1), [Recording(DEMO, ())])
