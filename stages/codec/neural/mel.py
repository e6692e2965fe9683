"""Mel spectra of 16 kHz speech, as the voice codec and Whisper take them."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thinwire.stages.messages import Array

RATE_HZ = 16_000
FRAME_LENGTH = 400
FRAME_SHIFT = 160
FRAME_RATE_HZ = RATE_HZ / FRAME_SHIFT
WHISPER_BANDS = 80
WINDOW = np.hanning(FRAME_LENGTH + 1)[:-1]

_KNEE_HZ, _KNEE_MEL = 1000.0, 15.0
_MELS_PER_NEPER = 27 / np.log(6.4)


def band_edges_hz(bands: int) -> Array:
    """The corners of triangular filters on Slaney's scale: linear to 1 kHz, then logarithmic."""
    top = _KNEE_MEL + _MELS_PER_NEPER * np.log(RATE_HZ / 2 / _KNEE_HZ)
    mels = np.linspace(0, top, bands + 2)
    above = _KNEE_HZ * np.exp((mels - _KNEE_MEL) / _MELS_PER_NEPER)
    return np.where(mels < _KNEE_MEL, mels * _KNEE_HZ / _KNEE_MEL, above)


@cache
def mel_filters(bands: int, fft_size: int) -> Array:
    """A matrix from a power spectrum to bands. Each filter has an area of one, in hertz."""
    edges = band_edges_hz(bands)
    low, centre, high = edges[:-2], edges[1:-1], edges[2:]
    bins_hz = np.fft.rfftfreq(fft_size, 1 / RATE_HZ)[:, None]
    triangles = np.minimum((bins_hz - low) / (centre - low), (high - bins_hz) / (high - centre))
    return np.asarray(triangles.clip(0) * 2 / (high - low))


def mel_power(samples: Array, bands: int, fft_size: int) -> Array:
    """The power in each band of each whole frame."""
    frames = sliding_window_view(samples, FRAME_LENGTH)[::FRAME_SHIFT]
    spectra = np.fft.rfft(frames * WINDOW, fft_size)
    return np.asarray((spectra.real**2 + spectra.imag**2) @ mel_filters(bands, fft_size))


def whisper_log_mel(samples: Array) -> Array:
    """Whisper's input for some audio, but for the floor that it sets 80 dB under the peak."""
    padded = np.pad(samples, (FRAME_LENGTH // 2, FRAME_LENGTH // 2))
    power = mel_power(padded, WHISPER_BANDS, FRAME_LENGTH)
    return np.asarray(np.log10(power.clip(1e-10)) / 4 + 1, np.float32)


def power_of(log_mel: Array) -> Array:
    """The band powers that values on Whisper's scale stand for."""
    return np.asarray(10 ** (4 * (log_mel - 1)))
