"""Finite scalar quantisation: each byte of a frame is three values, rounded to 8, 8 and 4 levels.

The bytes come in order of importance, so a frame that has lost its last bytes is a frame at a
lower bit rate.
"""

import numpy as np

from thinwire.stages.messages import Array

LEVELS = (8, 8, 4)
FRAME_BYTES = 4
VALUES = FRAME_BYTES * len(LEVELS)
DECODED_RANGE = 1.5
"""Decoded values lie within this, which gives them a variance near one."""

_LEVELS = np.array(LEVELS)
_PLACES = np.array([32, 4, 1])


def quantize(values: Array) -> Array:
    """The bytes for rows of the encoder's output."""
    squashed = np.tanh(values.reshape(-1, FRAME_BYTES, len(LEVELS)))
    levels = np.minimum(((squashed + 1) * _LEVELS / 2).astype(np.int64), _LEVELS - 1)
    return np.asarray(levels @ _PLACES)


def dequantize(codes: Array, erased: Array) -> Array:
    """Rows of all the values, then a flag for each byte that arrived. The others' values are 0.

    `codes` may have fewer columns than a full frame, and a negative code is a missing one.
    """
    full = np.full((len(codes), FRAME_BYTES), -1)
    full[:, : codes.shape[1]] = codes
    present = (full >= 0) & ~erased[:, None]
    levels = full[:, :, None] // _PLACES % _LEVELS
    values = ((2 * levels + 1) / _LEVELS - 1) * DECODED_RANGE * present[:, :, None]
    return np.hstack([values.reshape(-1, VALUES), present], dtype=np.float32)
