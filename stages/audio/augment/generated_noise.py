"""Synthetic noises, which need no recording. Each is a loop of unit power."""

from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np

from thinwire.stages.messages import Array

NoiseKind: TypeAlias = Literal["white", "pink", "car", "babble", "clatter"]

_LOOP_S = 60
_TALKERS = 10
_FORMANTS_HZ = ((280, 850), (850, 2300), (2200, 3100))


@lru_cache(maxsize=16)
def generate_noise(kind: NoiseKind, rate_hz: float) -> Array:
    """A minute of noise, the same each time."""
    rng = np.random.default_rng(0)
    count = round(_LOOP_S * rate_hz)
    if kind == "babble":
        samples = _babble(rng, count, rate_hz)
    elif kind == "clatter":
        samples = _clatter(rng, count, rate_hz)
    else:
        hz = np.maximum(np.fft.rfftfreq(count, 1 / rate_hz), 20)
        # A car's cabin is mostly rumble, falling by 6 dB an octave from about 100 Hz.
        shape = {"white": np.ones_like(hz), "pink": hz**-0.5, "car": 1 / np.hypot(100, hz)}[kind]
        samples = np.fft.irfft(np.fft.rfft(rng.standard_normal(count)) * shape, count)
    return np.asarray(samples / samples.std(), np.float32)


def _babble(rng: np.random.Generator, count: int, rate_hz: float) -> Array:
    """Talkers who say random vowels: pulse trains through three resonances."""
    samples = np.zeros(count + round(rate_hz))
    for talker_hz in rng.uniform(90, 250, _TALKERS):
        position = 0
        while position < count:
            length = 128 * round(rng.uniform(0.12, 0.35) * rate_hz / 128)
            pitch_hz = talker_hz * np.linspace(1, rng.uniform(0.8, 1.2), length)
            pulses = np.diff(np.floor(np.cumsum(pitch_hz) / rate_hz), prepend=0)
            hz = np.fft.rfftfreq(length, 1 / rate_hz)
            spectrum = np.fft.rfft(pulses + 0.03 * rng.standard_normal(length)) / np.hypot(300, hz)
            formants = sum(_resonance(hz, rng.uniform(*span), 120) for span in _FORMANTS_HZ)
            syllable = np.fft.irfft(spectrum * formants, length) * np.hanning(length)
            samples[position : position + length] += (
                syllable / syllable.std() * rng.lognormal(0, 0.4)
            )
            position += round(length * rng.uniform(0.6, 1.3))
    return samples[:count]


def _clatter(rng: np.random.Generator, count: int, rate_hz: float) -> Array:
    """Knocks, clinks, hisses and beeps over a faint floor."""
    samples = 0.02 * rng.standard_normal(count + round(rate_hz))
    for position in rng.integers(count, size=3 * _LOOP_S // 2):
        length = 128 * round(rng.uniform(0.05, 0.7) * rate_hz / 128)
        hz = np.fft.rfftfreq(length, 1 / rate_hz)
        width_hz = 10 ** rng.uniform(0, 3.2)
        peaks_hz = 100 * (rate_hz / 200) ** rng.random(rng.integers(1, 5))
        spectrum = np.fft.rfft(rng.standard_normal(length))
        sound = np.fft.irfft(spectrum * sum(_resonance(hz, p, width_hz) for p in peaks_hz), length)
        envelope = np.exp(-np.linspace(0, rng.uniform(0, 8), length))
        if rng.random() < 0.3:
            envelope *= np.hanning(length)
        samples[position : position + length] += sound / sound.std() * envelope * rng.lognormal()
    return samples[:count]


def _resonance(hz: Array, centre_hz: float, width_hz: float) -> Array:
    return np.asarray(1 / (1 + 2j * (hz - centre_hz) / width_hz))
