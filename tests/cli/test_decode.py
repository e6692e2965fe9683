"""A dictated message is small, names its codec, and can be read or heard."""

import pytest
import soundfile

from tests.support.commands import thinwire
from tests.support.sentences import DEMO, DEMO_TEXT, word_error
from tests.support.speech import say, write_wav
from thinwire.stages.codec.neural.mel import whisper_log_mel
from thinwire.stages.recognition.whisper.transcriber import load_transcriber

pytest.importorskip("ctranslate2")


@pytest.fixture(scope="module")
def message(tmp_path_factory):
    path = tmp_path_factory.mktemp("message") / "m.tw"
    thinwire("encode", DEMO, "--graph", "dictation", "-o", path)
    return path


def test_the_file_is_read_without_naming_a_graph(message):
    assert message.stat().st_size < 250
    assert word_error(DEMO_TEXT, thinwire("recognize", message).stdout) == 0


def test_the_playback_says_the_sentence(message, tmp_path):
    thinwire("decode", message, "-o", tmp_path / "m.wav")
    samples, rate_hz = soundfile.read(tmp_path / "m.wav")
    assert rate_hz == 16_000
    heard = load_transcriber("openai/whisper-base").transcribe(
        whisper_log_mel(samples), "en", "", 5
    )
    assert word_error(DEMO_TEXT, " ".join(word.text for word in heard.words)) < 0.15


def test_digits_cannot_be_played(tmp_path):
    thinwire("encode", write_wav(tmp_path / "two.wav", say("two")), "-o", tmp_path / "two.tw")
    done = thinwire("decode", tmp_path / "two.tw", "-o", tmp_path / "out.wav", status=1)
    assert "only what --graph voice or dictation encodes can be heard" in done.stderr
    assert not (tmp_path / "out.wav").exists()


def test_the_output_must_be_named_as_audio(message, tmp_path):
    assert "give -o OUT.wav or --play" in thinwire("decode", message, status=2).stderr
    assert "end its name with .wav" in thinwire("decode", message, "-o", message, status=1).stderr
