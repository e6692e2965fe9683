"""Power spectra and the filter banks that summarise them."""

import numpy as np

from thinwire.stages.messages import Array

SILENT_POWER = 1e-13
"""What stands in for digital silence under a logarithm: far below the noise of 16-bit audio."""
NEPERS_PER_DB = float(np.log(10) / 10)
"""Turns decibels into natural logs of power, the unit of an energy column."""


def fft_size(length: int) -> int:
    """The smallest power of two that holds a frame."""
    return 1 << (length - 1).bit_length()


def power_spectrum(frames: Array, size: int) -> Array:
    """The squared magnitude of each row's FFT, from 0 Hz to half the sample rate."""
    spectrum = np.fft.rfft(frames, size)
    return np.asarray(spectrum.real**2 + spectrum.imag**2)


def floored_log(power: Array) -> Array:
    """The natural log, finite for digital silence too."""
    return np.asarray(np.log(np.maximum(power, SILENT_POWER)))


def hz_to_mel(hz: Array | float) -> Array:
    """The mel scale."""
    return np.asarray(2595 * np.log10(1 + np.asarray(hz) / 700))


def triangular_bands(corners: Array, positions: Array) -> Array:
    """Triangles of height 1, shape (positions, bands). Band n spans corners n to n + 2."""
    rising = (positions[:, None] - corners[:-2]) / (corners[1:-1] - corners[:-2])
    falling = (corners[2:] - positions[:, None]) / (corners[2:] - corners[1:-1])
    return np.asarray(np.maximum(np.minimum(rising, falling), 0))


def hz_to_bark(hz: Array | float) -> Array:
    """Schroeder's Bark scale."""
    return np.asarray(6 * np.arcsinh(np.asarray(hz) / 600))


def bark_to_hz(bark: Array | float) -> Array:
    """The inverse of `hz_to_bark`."""
    return np.asarray(600 * np.sinh(np.asarray(bark) / 6))


def critical_bands(centres_bark: Array, bins_hz: Array) -> Array:
    """Hermansky's masking curves, shape (bins, bands). The shallow skirt is under the centre."""
    distance = centres_bark - hz_to_bark(bins_hz)[:, None]
    curve = 10 ** np.minimum(0, np.minimum(2.5 * (distance + 0.5), 0.5 - distance))
    return np.where((distance >= -1.3) & (distance <= 2.5), curve, 0.0)


def equal_loudness(hz: Array) -> Array:
    """Hermansky's approximation of the ear's sensitivity."""
    w2 = (2 * np.pi * hz) ** 2
    return np.asarray((w2 + 56.8e6) * w2**2 / ((w2 + 6.3e6) ** 2 * (w2 + 0.38e9)))
