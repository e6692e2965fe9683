"""The parameters in GSM 06.10 frames, by the standard's formulas in floating point.

A frame holds a linear prediction filter, as eight log-area ratios, and four subframes that describe
the signal which excites the filter. Each subframe has a lag and a gain, which repeat an earlier
stretch of that signal, and 13 evenly spaced pulses to add to it. The excitation is rebuilt here to
measure its power, but it is never passed through the filter to make audio.
"""

from itertools import accumulate, pairwise

import numpy as np

from thinwire.stages.codec.telephony.phone_frames import (
    FRAME_SAMPLES,
    SUBFRAMES,
    parameter_rows,
    read_fields,
)
from thinwire.stages.compiled import compiled
from thinwire.stages.frontend.predictive.lsp import lpc_to_lsp
from thinwire.stages.messages import Array

_LAR_BITS = (6, 6, 5, 5, 4, 4, 3, 3)
# A subframe holds its lag, gain, grid and block maximum, and then 13 pulses.
_SUBFRAME_BITS = (7, 2, 2, 6) + (3,) * 13
_FIELDS = [
    range(*span) for span in pairwise(accumulate(_LAR_BITS + _SUBFRAME_BITS * SUBFRAMES, initial=4))
]
# A log-area ratio is coded as round(scale * ratio + offset), counted from the lowest code.
_LAR_SCALES = np.array([20, 20, 20, 20, 13.637, 15, 8.334, 8.824])
_LAR_OFFSETS = np.array([0, 0, 4, -5, 0.184, -3.5, -0.666, -2.235])
_LAR_ZEROS = 2 ** (np.array(_LAR_BITS) - 1) + _LAR_OFFSETS
_PITCH_GAINS = np.array([0.1, 0.35, 0.65, 1.0])
_SHORTEST_LAG, _LONGEST_LAG = 40, 120
_FULL_SCALE = 16384  # The coder halves its input.
_SUBFRAME_SAMPLES = FRAME_SAMPLES // SUBFRAMES


class GsmReader:
    """Turns one utterance's frames into rows of parameters."""

    def __init__(self) -> None:
        self._past = np.zeros(_LONGEST_LAG)

    def read(self, rows: Array) -> Array:
        """The parameters of frames that follow those read before."""
        fields = read_fields(rows, _FIELDS)
        subframes = fields[:, len(_LAR_BITS) :].reshape(-1, len(_SUBFRAME_BITS))
        lags, gain_codes, grids, maximum_codes = subframes[:, :4].T.copy()
        gains, maxima = _PITCH_GAINS[gain_codes], block_maxima(maximum_codes)
        pulses = (2 * subframes[:, 4:] - 7) / 8 * maxima[:, None]
        residual = _excite(self._past, lags.clip(_SHORTEST_LAG, _LONGEST_LAG), gains, grids, pulses)
        self._past = residual[-_LONGEST_LAG:]
        power = np.square(residual[_LONGEST_LAG:]).reshape(-1, FRAME_SAMPLES).mean(axis=1)
        lsfs = lpc_to_lsp(lar_codes_to_lpc(fields[:, : len(_LAR_BITS)]))
        return parameter_rows(lsfs, gains, np.square(maxima), power)


def block_maxima(codes: Array) -> Array:
    """The amplitudes, of full scale 1, that 3 bits of exponent and 3 of mantissa stand for."""
    exponents = np.maximum(codes // 8 - 1, 0)
    return np.asarray((codes - 8 * exponents + 1) * 2.0 ** (exponents + 5) / _FULL_SCALE)


def lar_codes_to_lpc(codes: Array) -> Array:
    """Predictors from coded log-area ratios, which the standard bends in three straight pieces."""
    ratios = (codes - _LAR_ZEROS) / _LAR_SCALES
    sizes = np.interp(np.abs(ratios), [0, 0.675, 1.225, 1.625], [0, 0.675, 0.95, 1])
    predictors = -np.sign(ratios) * np.minimum(sizes, 0.999)
    for m in range(1, predictors.shape[1]):
        predictors[:, :m] -= predictors[:, m : m + 1] * predictors[:, m - 1 :: -1]
    return np.asarray(predictors)


@compiled
def _excite(past: Array, lags: Array, gains: Array, grids: Array, pulses: Array) -> Array:
    """`past`, then for each subframe its pulses added to an echo of what went before."""
    residual = np.concatenate((past, np.zeros(len(lags) * _SUBFRAME_SAMPLES)))
    for subframe in range(len(lags)):
        first = len(past) + subframe * _SUBFRAME_SAMPLES
        for n in range(first, first + _SUBFRAME_SAMPLES):
            residual[n] = gains[subframe] * residual[n - lags[subframe]]
        for pulse in range(pulses.shape[1]):
            residual[first + grids[subframe] + 3 * pulse] += pulses[subframe, pulse]
    return residual
