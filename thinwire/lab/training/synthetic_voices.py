"""Synthetic voices, for words that few real speakers say."""

import io
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import soxr

from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array

_FLITE_PITCH_HZ = {"awb": 125, "kal16": 105, "rms": 100, "slt": 175}
_ESPEAK_ACCENTS = (
    "en-us",
    "en-us",
    "en-gb",
    "en-gb-x-rp",
    "en-gb-scotland",
    "en-gb-x-gbclan",
    "en-029",
)
_ESPEAK_VARIANTS = (
    "m1",
    "m2",
    "m3",
    "m4",
    "m5",
    "m6",
    "m7",
    "f1",
    "f2",
    "f3",
    "f4",
    "f5",
    "klatt",
    "klatt2",
    "klatt3",
    "klatt4",
)


def require_synthesisers() -> None:
    """Fail before the long work rather than train a weaker model without saying so."""
    for program in ("flite", "espeak-ng"):
        if shutil.which(program) is None:
            raise ModelError(
                f"this graph trains on synthetic voices too, and {program} is missing; install "
                "flite and espeak-ng, or extend the graph with 'training: {synthetic: 0}'"
            )


def synthesise(text: str, rng: np.random.Generator, rate_hz: float) -> Array:
    """The text in a random voice, at a random pitch and pace."""
    with tempfile.TemporaryDirectory() as folder:
        # The text goes through a file, so that no word can be taken for an option.
        script, sound = Path(folder, "text"), Path(folder, "sound.wav")
        script.write_text(text, encoding="utf-8")
        command = _flite(rng) if rng.random() < 0.5 else _espeak(rng)
        done = subprocess.run([*command, sound, "-f", script], capture_output=True, check=False)
        if done.returncode or not sound.exists():
            raise ModelError(f"{command[0]} failed on '{text}': {done.stderr.decode().strip()}")
        samples, made_hz = soundfile.read(io.BytesIO(sound.read_bytes()), dtype="float32")
    return np.asarray(soxr.resample(samples, made_hz, rate_hz))


def _flite(rng: np.random.Generator) -> list[str]:
    voice = str(rng.choice(list(_FLITE_PITCH_HZ)))
    pitch = f"int_f0_target_mean={_FLITE_PITCH_HZ[voice] * rng.uniform(0.8, 1.5):.0f}"
    pace = f"duration_stretch={rng.uniform(0.8, 1.4):.2f}"
    return ["flite", "-voice", voice, "--setf", pitch, "--setf", pace, "-o"]


def _espeak(rng: np.random.Generator) -> list[str]:
    voice = f"{rng.choice(_ESPEAK_ACCENTS)}+{rng.choice(_ESPEAK_VARIANTS)}"
    pitch, pace = str(rng.integers(20, 80)), str(rng.integers(120, 200))
    return ["espeak-ng", "-v", voice, "-p", pitch, "-s", pace, "-w"]
