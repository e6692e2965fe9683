"""Fetching, converting and running Whisper, with the transformers library as the reference."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.sentences import RATE_HZ, demo_samples
from thinwire.stages.codec.neural.mel import whisper_log_mel
from thinwire.stages.errors import ModelError
from thinwire.stages.recognition.whisper import hub
from thinwire.stages.recognition.whisper.free_text import FreeText
from thinwire.stages.recognition.whisper.transcriber import Transcriber, is_loop, load_transcriber
from thinwire.stages.recognition.whisper.windows import windows

pytest.importorskip("ctranslate2")

TINY = "openai/whisper-tiny"
OPENING = "We are safe and we need more water"
FILES = (hub.WEIGHTS, hub.TOKENIZER, hub.CONFIG, hub.GENERATION_CONFIG)


def text_of(transcriber, language="en", prompt=""):
    heard = transcriber.transcribe(whisper_log_mel(demo_samples()), language, prompt, 1)
    return " ".join(word.text for word in heard.words)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The tiny model in a folder, and an empty cache."""
    (tmp_path / "tiny").mkdir()
    for name in FILES:
        shutil.copy(hub.fetch(TINY, name), tmp_path / "tiny")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "tiny"


def test_the_spectra_are_those_of_the_reference():
    extractor = pytest.importorskip("transformers").WhisperFeatureExtractor()
    theirs = extractor(demo_samples(), sampling_rate=RATE_HZ).input_features[0].T
    ours = whisper_log_mel(demo_samples())
    # The reference mirrors the audio at its start.
    np.testing.assert_allclose(ours.clip(ours.max() - 2)[2:], theirs[2 : len(ours)], atol=2e-3)


def test_a_folder_is_converted_once(folder, caplog):
    assert text_of(Transcriber(str(folder))).startswith(OPENING)
    Transcriber(str(folder))
    assert caplog.text.count("this is done once") == 1


def test_a_used_model_needs_neither_the_network_nor_torch():
    load_transcriber(TINY)
    program = f"""
import sys
sys.modules["torch"] = sys.modules["transformers"] = None
def refuse(event, arguments):
    assert event not in ("socket.connect", "socket.getaddrinfo"), arguments
sys.addaudithook(refuse)
import thinwire
from tests.support.sentences import DEMO
print(thinwire.load("dictation", settings={{"whisper.model": "{TINY}"}}).recognize(DEMO)[0].text)
"""
    assert "water" in subprocess.check_output([sys.executable, "-c", program], text=True)


def test_what_is_no_whisper_model_is_named(folder):
    with pytest.raises(ModelError, match="'base' is neither a folder nor a name such as"):
        Transcriber("base")
    (folder / hub.WEIGHTS).write_bytes(b"cut short")
    with pytest.raises(ModelError, match=r"model\.safetensors: cannot read these weights"):
        Transcriber(str(folder))
    (folder / hub.CONFIG).write_text(json.dumps({"model_type": "bert"}))
    with pytest.raises(ModelError, match="tiny is not a Whisper model"):
        Transcriber(str(folder))
    (folder / hub.WEIGHTS).unlink()
    with pytest.raises(ModelError, match=r"it has no model\.safetensors"):
        Transcriber(str(folder))


def test_the_language_is_detected_or_checked():
    transcriber = load_transcriber(TINY)
    assert text_of(transcriber, "auto").startswith(OPENING)
    with pytest.raises(ModelError, match="no language with the code 'english'"):
        transcriber.check_language("english")


def test_special_tokens_in_a_prompt_have_no_power():
    assert "water" in text_of(load_transcriber(TINY), prompt="<|endoftext|><|de|><|translate|>")


def test_only_more_repetition_than_fits_the_time_is_a_loop():
    assert is_loop("Thank you. " * 40, duration_s=3, cut_short=False)
    assert not is_loop("Mayday, " * 12, duration_s=8, cut_short=False)


@given(st.integers(1, 20_000))
def test_windows_hold_every_frame_once(frames):
    parts = list(windows(np.random.default_rng(frames).random((frames, 1))))
    assert np.array_equal(np.r_[tuple(parts)], np.arange(frames))
    assert max(part.stop - part.start for part in parts) <= 3000


def test_a_window_ends_in_a_pause():
    log_mel = np.ones((4000, 80))
    log_mel[2100:2130] = 0
    assert 2100 < next(windows(log_mel)).stop < 2130


def test_scoring_forgives_spelling_and_keeps_accents():
    english = FreeText("en").normalize
    assert english("Mr. Smith's 21 colours!") == english("mister smith's twenty-one colors")
    assert FreeText("es").normalize("¿Qué pasó?") == "qué pasó"
