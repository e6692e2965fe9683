import ctypes

import pytest

import thinwire
from tests.support import commands
from tests.support.calls import needs_amr, needs_sox, sox_call
from tests.support.speech import CLIPS, CORPUS, needs_corpus, say, write_wav
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.scoring.evaluation import evaluate
from thinwire.lab.training.trainer import train
from thinwire.stages.codec.telephony import amr_library
from thinwire.stages.errors import ThinwireError

WORDS = ["four", "two", "seven"]
SPEECH = say(" ".join(WORDS), pause_s=1.5)


def heard(graph, path, **options):
    return [result.text for result in thinwire.load(graph, **options).recognize(path)]


@pytest.fixture
def no_library(monkeypatch):
    real = ctypes.CDLL

    def open_other(name, *arguments, **options):
        if "amrnb" in str(name):
            raise OSError("no such library")
        return real(name, *arguments, **options)

    amr_library.load_library.cache_clear()
    monkeypatch.setattr(ctypes, "CDLL", open_other)


@needs_sox
@pytest.mark.parametrize("codec", ["amr", "gsm"])
def test_a_call_is_recognised_without_the_library(tmp_path, no_library, codec):
    assert heard(f"{codec}-bitstream", sox_call(tmp_path / f"a.{codec}", SPEECH)) == WORDS


def test_audio_needs_the_library_and_says_so(tmp_path, no_library):
    with pytest.raises(ThinwireError, match="apt install libopencore-amrnb0"):
        heard("amr-bitstream", write_wav(tmp_path / "a.wav", SPEECH))


@needs_sox
def test_a_call_may_come_down_a_pipe(tmp_path):
    call = sox_call(tmp_path / "a.amr", SPEECH).read_bytes()
    done = commands.thinwire("recognize", "-", "--graph", "amr-bitstream", stdin=call)
    assert done.stdout.split() == WORDS


@needs_sox
@pytest.mark.parametrize("method", ["extrapolate", "delete"])
def test_erasures_are_concealed(tmp_path, method):
    settings = {"channel.loss": 0.1, "concealer.method": method}
    assert heard("amr-bitstream", sox_call(tmp_path / "a.amr", SPEECH), settings=settings) == WORDS


@needs_amr
@pytest.mark.parametrize(
    ("trained", "tested"),
    [("wireline", "wireline"), ("wireline", "amr-decoded"), ("amr-unquantized", "amr-unquantized")],
)
def test_the_other_configurations_train_and_recognise(tmp_path, trained, tested):
    recordings = [
        Recording(path, (word,)) for word in WORDS for path in sorted((CLIPS / word).iterdir())
    ]
    settings = {"gmm.mixtures": 1, "gmm.variance_floor": 0.3}
    train(load_plan(trained, None, settings, to_train=True), recordings).save(tmp_path / "a.model")
    path = write_wav(tmp_path / "a.wav", SPEECH)
    assert heard(tested, path, model=tmp_path / "a.model", settings=settings) == WORDS


@needs_corpus
@pytest.mark.parametrize(
    ("graph", "bit_rate"),
    [pytest.param("amr-bitstream", 7400, marks=needs_amr), ("gsm-bitstream", 13000)],
)
def test_the_shipped_models_know_real_speech(graph, bit_rate):
    figures = evaluate(load_plan(graph), read_manifest(CORPUS / "strings-test.csv"))
    assert figures["word_accuracy"] > 0.9
    assert figures["payload_bit_rate"] == bit_rate
