"""Speech for tests: synthesised clips, and the real corpus where it is present."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile

ROOT = Path(__file__).parent.parent.parent
CORPUS = ROOT.parent / "shared" / "speech"
CLIPS = ROOT / "tests" / "clips"
RATE = 8000
DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
VOICES = ("awb", "rms", "slt")

needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="../shared/speech is absent")


def known_miss(reason):
    """Marks a right answer that is not yet given. The test fails once it is, to lose the mark."""
    return pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)


@cache
def clip(word, voice="rms"):
    """A digit, "oh", "help" or "banana", synthesised by flite at 8 kHz."""
    samples, _ = soundfile.read(CLIPS / word / f"{voice}.flac", dtype="float32")
    return samples


def say(text, voice="rms", pause_s=0.8):
    """The words with a pause around each, over faint noise. A long pause parts utterances."""
    pause = np.zeros(round(pause_s * RATE), np.float32)
    samples = np.concatenate([pause, *(p for w in text.split() for p in (clip(w, voice), pause))])
    return samples + np.random.default_rng(0).normal(0, 2e-4, len(samples)).astype(np.float32)


def write_wav(path, samples, rate=RATE):
    soundfile.write(path, samples, rate)
    return path
