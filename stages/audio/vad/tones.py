"""Telling beeps, DTMF and call-progress tones from speech.

For any lag D, a sum of one or two steady sinusoids obeys

    x[n] + x[n - 4D] = a (x[n - D] + x[n - 3D]) + b x[n - 2D]

for some a and b. With a lag of about 2 ms, a voice has too many harmonics, and drifts too much, to
fit that. Two lags are tried, because a voice whose pitch period is a multiple of one lag fits it.
"""

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

LOOKAHEAD_FRAMES = 4
"""A tone is known this many frames after the one in which it begins."""

_LAGS_S = (17 / 8000, 23 / 8000)
_WINDOW_FRAMES = 3
_LOWEST_HZ = 340.0  # A hummed "n" is nearly pure too, but lower than any signalling tone.
# A vowel can become nearly as pure as a tone, but does not begin so. The threshold is therefore
# lower for a sound that has only just begun, and lower still for a tone that is already under way.
_PURITY_DB, _PURITY_AT_ONSET_DB, _PURITY_TO_CONTINUE_DB = 28.0, 21.0, 15.0
_ONSET_RISE_DB = 12.0


class ToneDetector:
    """Replaces the level of each frame that holds a tone with minus infinity."""

    def __init__(self, rate_hz: float, frame_length: int) -> None:
        self._frame_length = frame_length
        self._lags = np.array([max(round(lag_s * rate_hz), 1) for lag_s in _LAGS_S])
        self._least_slope = 2 - 2 * np.cos(2 * np.pi * _LOWEST_HZ / rate_hz)
        self._samples: Array = np.zeros(4 * self._lags.max(), np.float32)
        self._sums = np.zeros((_WINDOW_FRAMES, len(self._lags), 7))
        self._levels_db: Array = np.full(LOOKAHEAD_FRAMES + 1, -np.inf)
        self._waiting: Array = np.zeros(0)
        self._in_tone = False

    def mask(self, samples: Array, levels_db: Array) -> Array:
        """Take whole frames and their levels, and give the levels of the frames now decided."""
        known = np.concatenate([self._samples, samples])
        self._samples = known[len(samples) :].copy()
        purities_db = _purities_db(
            known, self._frame_length, self._lags, self._sums, self._least_slope
        )
        masked = np.concatenate([self._waiting, levels_db])
        self._in_tone = _mask(purities_db, self._levels_db, masked, self._in_tone)
        decided = max(len(masked) - LOOKAHEAD_FRAMES, 0)
        self._waiting = masked[decided:]
        return masked[:decided]

    def finish(self) -> Array:
        """The levels of the last frames of the stream."""
        return self._waiting


@compiled
def _mask(purities_db: Array, earlier_db: Array, levels_db: Array, in_tone: bool) -> bool:
    """Mask in place. The purities are those of the last of the levels."""
    for n, purity_db in enumerate(purities_db):
        frame = len(levels_db) - len(purities_db) + n
        level_db, was_in_tone = levels_db[frame], in_tone
        if in_tone:
            in_tone = purity_db > _PURITY_TO_CONTINUE_DB
        elif level_db > earlier_db[0] + _ONSET_RISE_DB:
            in_tone = purity_db > _PURITY_AT_ONSET_DB
        else:
            in_tone = purity_db > _PURITY_DB
        for k in range(LOOKAHEAD_FRAMES):
            earlier_db[k] = earlier_db[k + 1]
        earlier_db[-1] = level_db
        if in_tone:
            levels_db[max(frame - LOOKAHEAD_FRAMES, 0) : frame + 1] = -np.inf
        elif was_in_tone:  # The tone ends somewhere in this frame.
            levels_db[frame] = -np.inf
    return in_tone


@compiled
def _purities_db(
    samples: Array, frame_length: int, lags: Array, sums: Array, least_slope: float
) -> Array:
    """For each frame, how far the best two sinusoids stand above the rest of its window.

    The samples begin four of the longest lags before the first frame.
    """
    history = 4 * lags[-1]
    purities_db = np.empty((len(samples) - history) // frame_length)
    for frame in range(len(purities_db)):
        purities_db[frame] = np.inf
        for k, lag in enumerate(lags):
            span = samples[history + frame * frame_length - 4 * lag :]
            for n, latest in enumerate(_products(span, frame_length, lag)):
                for age in range(_WINDOW_FRAMES - 1):
                    sums[age, k, n] = sums[age + 1, k, n]
                sums[-1, k, n] = latest
            purities_db[frame] = min(purities_db[frame], _fit(sums[:, k], least_slope))
    return purities_db


@compiled
def _products(x: Array, count: int, lag: int) -> tuple[float, ...]:
    """The sums that a least-squares fit of a and b needs, and the power of the slope."""
    x0, x1, x2, x3, x4 = x, x[lag:], x[2 * lag :], x[3 * lag :], x[4 * lag :]
    following = x2[1:]
    oo = oi = oc = ii = ic = cc = slope = 0.0
    for n in range(count):
        outer, inner, centre = (
            np.float64(x0[n] + x4[n]),
            np.float64(x1[n] + x3[n]),
            np.float64(x2[n]),
        )
        oo += outer * outer
        oi += outer * inner
        oc += outer * centre
        ii += inner * inner
        ic += inner * centre
        cc += centre * centre
        slope += (following[n] - centre) ** 2
    return oo, oi, oc, ii, ic, cc, slope


@compiled
def _fit(sums: Array, least_slope: float) -> float:
    oo = oi = oc = ii = ic = power = slope = 0.0
    for row in sums:
        oo, oi, oc, ii = oo + row[0], oi + row[1], oc + row[2], ii + row[3]
        ic, power, slope = ic + row[4], power + row[5], slope + row[6]
    if slope <= least_slope * power + 1e-15:
        return 0.0
    # For a single sinusoid many values of a and b fit, so a small ridge term picks one.
    ii, cc = ii + 2e-4 * power, 1.0001 * power
    determinant = ii * cc - ic * ic
    a, b = (oi * cc - oc * ic) / determinant, (oc * ii - oi * ic) / determinant
    noise = (oo - a * oi - b * oc) / (2 + 2 * a * a + b * b)
    return float(10 * np.log10(power / max(noise, 1e-6 * power)))
