"""Sentences at 16 kHz for the dictation tests."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import jiwer
import numpy as np
import pytest
import soundfile
import soxr

from tests.support.speech import ROOT
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.harness import utterance
from thinwire.stages.messages import Block, Format
from thinwire.stages.recognition.whisper.free_text import FreeText

RATE_HZ = 16_000
AUDIO = Format("audio", float(RATE_HZ))
DEMO = ROOT / "thinwire/cli/demo-sentence.flac"
DEMO_TEXT = "We are safe and we need more water tomorrow."

TIME_S = np.arange(3 * RATE_HZ) / RATE_HZ
NOISE = np.random.default_rng(0).normal(size=len(TIME_S))
NOT_SPEECH = {
    "silence": 0 * TIME_S,
    "hiss": 0.1 * NOISE,
    "rumble": np.convolve(NOISE, np.ones(40) / 40, "same"),
    "hum": 0.3 * np.sign(np.sin(2 * np.pi * 50 * TIME_S)),
    "busy tone": 0.2 * np.sin(2 * np.pi * np.outer([480, 620], TIME_S)).sum(0) * (TIME_S % 1 < 0.5),
    "siren": 0.3 * np.sin(2 * np.pi * 900 * TIME_S + 300 * np.sin(2 * np.pi * TIME_S)),
    "clicks": 0.3 * NOISE * np.exp(-300 * (TIME_S % 0.3)),
    "knocks": np.sin(2 * np.pi * 150 * TIME_S) * np.exp(-40 * (TIME_S % 0.4)) / 2,
}

needs_flite = pytest.mark.skipif(not shutil.which("flite"), reason="flite is absent")


@cache
def demo_samples():
    samples, rate_hz = soundfile.read(DEMO, dtype="float32")
    return soxr.resample(samples, rate_hz, RATE_HZ)


@cache
def spoken(text, voice="rms"):
    """The text as flite says it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "speech.wav")
        subprocess.run(["flite", "-voice", voice, "-t", text, "-o", path], check=True)
        return soundfile.read(path, dtype="float32")[0]


def amid_quiet(samples):
    return np.pad(samples, RATE_HZ) + 1e-4 * np.resize(NOISE, len(samples) + 2 * RATE_HZ)


def word_error(said, heard):
    return jiwer.wer(*map(FreeText("en").normalize, (said, heard)))


@cache
def voice_stage(stage_id, bit_rate=400):
    plan = load_plan("dictation", settings={"voice_encoder.bit_rate": bit_rate})
    return plan.connected(AUDIO)[stage_id]


def through(connected, messages):
    """The one block that a connected stage makes of one utterance."""
    blocks = [m for m in connected.stage.fork(0).accept_all(messages) if isinstance(m, Block)]
    return np.concatenate([block.data for block in blocks])


def codes_of(samples, bit_rate=400):
    return through(voice_stage("voice_encoder", bit_rate), utterance(samples, AUDIO))


def frames_of(codes, erased=None):
    decoder = voice_stage("voice_decoder", 200 * codes.shape[1])
    start, _, *rest = utterance(codes, decoder.sources[0])
    return through(decoder, [start, Block(codes, erased), *rest])
