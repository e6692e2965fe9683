"""Mixing noise into speech at a stated signal-to-noise ratio."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
import soxr

from thinwire.stages.audio.augment.generated_noise import NoiseKind, generate_noise
from thinwire.stages.audio.augment.random_filter import stream_rng
from thinwire.stages.errors import InputError
from thinwire.stages.io.sources import read_audio
from thinwire.stages.messages import Array, Block, End, Format, Message, Start
from thinwire.stages.parameters import param
from thinwire.stages.stage import UtteranceStage

_SEGMENT_S = 0.02
_ACTIVE_RANGE = 1e-3  # A segment within 30 dB of the loudest counts as speech.
_NOMINAL_POWER = 10**-2.6  # Telephone speech is usually 26 dB under full scale.
_AUDIO_SUFFIXES = (".aif", ".aiff", ".flac", ".mp3", ".ogg", ".opus", ".sph", ".wav")


def snr_db(speech: Array, noise: Array, segment_length: int | None = None) -> float:
    """The ratio of the powers; or, given a length, its mean in dB over the segments with speech."""
    length = min(segment_length or len(speech), len(speech))
    signal, other = (
        np.square(x[: len(x) - len(x) % length], dtype=float).reshape(-1, length).mean(axis=1)
        for x in (speech, noise)
    )
    if not signal.any():
        return float(10 * np.log10(_NOMINAL_POWER / (other.mean() + 1e-20)))
    active = signal >= _ACTIVE_RANGE * signal.max()
    return float(
        10 * np.log10(signal[active] / (other[active] + 1e-6 * other.mean() + 1e-20)).mean()
    )


def read_resampled(path: Path, rate_hz: float) -> Array:
    """All of a recording's samples, at this rate."""
    samples, own_hz = read_audio(path)
    return samples if own_hz == rate_hz else np.asarray(soxr.resample(samples, own_hz, rate_hz))


@lru_cache(maxsize=8)
def _recorded_noises(path: Path, rate_hz: float) -> list[Array]:
    files = [path]
    if path.is_dir():
        files = sorted(f for f in path.rglob("*") if f.suffix.lower() in _AUDIO_SUFFIXES)
    if not files:
        raise InputError(f"{path}: the folder holds no recordings")
    noises = [read_resampled(file, rate_hz) for file in files]
    for file, noise in zip(files, noises, strict=True):
        if not noise.any():
            raise InputError(f"{file}: silence cannot serve as noise")
    return noises


class Noise(UtteranceStage, name="noise"):
    """Mix in recorded or generated noise, looped from a random point.

    It waits for the whole recording, whose level it must know. Digital silence gets the noise
    that speech at -26 dB of full scale would.
    """

    reads = ("audio",)
    kind: NoiseKind = param("white", "The noise to generate if there is no path.")
    path: Path | None = param(None, "A recording, or a folder from which to draw one.")
    snr_db: float = param(20.0, "Signal-to-noise ratio.", low=-60, high=120)
    measure: Literal["global", "segmental"] = param(
        "global", "Over the whole recording, or the mean over its 20 ms segments with speech."
    )
    seed: int = param(0, "Seed of the draws.", low=0)

    def connect(self, source: Format) -> Format:
        self._rate_hz = source.rate_hz
        return source

    def open(self) -> None:
        self._rng = stream_rng(self, self.seed)

    def conclude(self, block: Block | None, start: Start, end: End) -> Sequence[Message]:
        if block is None:
            return [start, end]
        if self.path is None:
            loop = generate_noise(self.kind, self._rate_hz)
        else:
            loops = _recorded_noises(self.path, self._rate_hz)
            loop = loops[self._rng.integers(len(loops))]
        first = self._rng.integers(len(loop))
        noise = loop.take(np.arange(first, first + len(block.data)), mode="wrap")
        segment = round(_SEGMENT_S * self._rate_hz) if self.measure == "segmental" else None
        scale = 10 ** ((snr_db(block.data, noise, segment) - self.snr_db) / 20)
        return [start, Block(np.asarray(block.data + scale * noise, np.float32)), end]
