"""The audio that the benchmarks share."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
import soxr

from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.stages.audio.augment.noise import snr_db
from thinwire.stages.messages import Array

RATE_HZ, WIDEBAND_HZ = 8000, 16_000
CHUNK_SAMPLES = 160  # 20 ms
TEST_SETS = ("digits-test.csv", "strings-test.csv")
_PAUSE_NOISE = 1e-4  # -80 dB of full scale


def recordings_of(corpus: Path) -> list[Recording]:
    """Both test sets."""
    return [recording for name in TEST_SETS for recording in read_manifest(corpus / name)]


def sentences_of(corpus: Path) -> Path:
    """The folder of sentences, which lies beside that of digits."""
    return corpus.resolve().with_name("sentences")


def in_test_noise(speech: Array, corpus: Path, wanted_db: float, number: int) -> Array:
    """Speech at `WIDEBAND_HZ` in one of the test noises. Its number chooses which, and where."""
    noises = _test_noises(corpus)
    whole = noises[number % len(noises)]
    first = np.random.default_rng(number).integers(len(whole))
    noise = whole.take(first + np.arange(len(speech)), mode="wrap")
    mixed = speech + noise * 10 ** ((snr_db(speech, noise) - wanted_db) / 20)
    return np.asarray(mixed / max(1, np.abs(mixed).max()), np.float32)


@cache
def _test_noises(corpus: Path) -> list[Array]:
    return [read(path, WIDEBAND_HZ) for path in sorted((corpus / "noise/test").iterdir())]


def read(path: Path, rate_hz: int = RATE_HZ) -> Array:
    """A file's float32 samples at this rate."""
    samples, own_rate_hz = soundfile.read(path, dtype="float32")
    return resampled(samples, own_rate_hz, rate_hz)


def resampled(samples: Array, from_hz: int, to_hz: int) -> Array:
    return samples if from_hz == to_hz else np.asarray(soxr.resample(samples, from_hz, to_hz))


def joined(recordings: Iterable[Recording], pause_s: float = 0.0) -> Array:
    """The recordings end to end, with faint noise for a pause after each."""
    return np.concatenate([part for r in recordings for part in (read(r.path), pause(pause_s))])


def pause(seconds: float) -> Array:
    noise = np.random.default_rng(0).normal(0, _PAUSE_NOISE, round(seconds * RATE_HZ))
    return noise.astype(np.float32)


def pieces(samples: Array, length: int) -> list[Array]:
    return [samples[first : first + length] for first in range(0, len(samples), length)]


def write_looped(path: Path, samples: Array, minutes: int) -> Path:
    """A 16-bit WAV file that repeats the samples for this long."""
    soundfile.write(path, np.resize(samples, minutes * 60 * RATE_HZ), RATE_HZ)
    return path


def as_pcm(samples: Array) -> bytes:
    """Floats as 16-bit samples."""
    return (samples * 32768).round().clip(-32768, 32767).astype("<i2").tobytes()
