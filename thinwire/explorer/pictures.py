"""The numbers behind the pictures of a clip."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thinwire.explorer.clips import VIEW_RATE_HZ
from thinwire.stages.frontend.framer import make_window
from thinwire.stages.frontend.spectral.spectra import power_spectrum
from thinwire.stages.frontend.spectral.spectrum import lp_spectrum, plp_spectrum
from thinwire.stages.messages import Array

MAX_COLUMNS = 900
_RANGE_DB = 65
_SPECTROGRAM_FRAME, _SPECTROGRAM_SIZE = 160, 256
_FRAME_SIZE = 1024


def spectrogram(samples: Array, start_s: float, end_s: float) -> dict[str, object]:
    """Whole decibels from the span's peak, a row for each frequency."""
    first, last = (round(time_s * VIEW_RATE_HZ) for time_s in (start_s, end_s))
    step = max(-(-(last - first) // MAX_COLUMNS), 8)
    frames = _frames(samples, np.arange(first, max(last, first + 1), step), _SPECTROGRAM_FRAME)
    level_db = _decibels(power_spectrum(frames, _SPECTROGRAM_SIZE))
    level_db = np.maximum(level_db - max(level_db.max(), -60), -_RANGE_DB)
    return {
        "start": first / VIEW_RATE_HZ,
        "step": step / VIEW_RATE_HZ,
        "step_hz": VIEW_RATE_HZ / _SPECTROGRAM_SIZE,
        "floor_db": -_RANGE_DB,
        "db": level_db.T.round().astype(int).tolist(),
    }


def frame_spectra(
    samples: Array, time_s: float, length_ms: int, lp_order: int, plp_order: int
) -> dict[str, object]:
    """Three estimates, in decibels, for the frame that is centred on a time."""
    centre = np.array([round(time_s * VIEW_RATE_HZ)])
    frame = _frames(samples, centre, length_ms * VIEW_RATE_HZ // 1000)
    fft = _decibels(power_spectrum(frame, _FRAME_SIZE)[0])
    lp = _decibels(lp_spectrum(frame, _FRAME_SIZE, lp_order)[0])
    plp = _decibels(plp_spectrum(frame, _FRAME_SIZE, plp_order, VIEW_RATE_HZ)[0])
    curves = {"fft": fft, "lp": lp, "plp": plp - plp.max() + lp.max()}  # PLP's level is its own
    return {"step_hz": VIEW_RATE_HZ / _FRAME_SIZE} | {
        name: curve.round(2).tolist() for name, curve in curves.items()
    }


def loudest_time_s(samples: Array) -> float:
    """A frame that is worth looking at first."""
    hop = VIEW_RATE_HZ // 50
    power = samples[: len(samples) // hop * hop].reshape(-1, hop).var(axis=1)
    return (int(power.argmax()) + 0.5) * hop / VIEW_RATE_HZ


def _frames(samples: Array, centres: Array, length: int) -> Array:
    padded = np.pad(samples, (length // 2, length))
    rows = sliding_window_view(padded, length)[centres.clip(0, len(samples))]
    return np.asarray((rows - rows.mean(axis=1, keepdims=True)) * make_window("hamming", length))


def _decibels(power: Array) -> Array:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-12)))
