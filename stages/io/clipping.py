"""Warning of audio that was recorded too loud."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from thinwire.stages.messages import Array

_FULL_SCALE = 0.98  # The largest value of mu-law is just above this.
_ALLOWED_S = 0.005


def warn_if_clipped(name: str, blocks: Iterable[Array], rate_hz: float) -> Iterator[Array]:
    """Pass on blocks of shape (frames, channels), and warn once if their peaks are cut flat.

    A recording that was normalised touches full scale too, but it does not stay there.
    """
    blocks, flat_frames = iter(blocks), 0
    for block in blocks:
        flat = (np.abs(block[1:]) >= _FULL_SCALE) & (block[1:] == block[:-1])
        flat_frames += int(flat.any(axis=1).sum())
        if clipped := flat_frames > _ALLOWED_S * rate_hz:
            message = "%s: the audio is clipped, so words may be misheard; record at a lower gain"
            logging.getLogger(__name__).warning(message, name)
        yield block
        if clipped:
            break
    yield from blocks
