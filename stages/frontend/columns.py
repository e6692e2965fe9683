"""Changing a frame's coefficients while its energy column stays as it is."""

from collections.abc import Callable

import numpy as np

from thinwire.stages.messages import Array, Block


def map_coefficients(block: Block, energy: bool, function: Callable[[Array], Array]) -> Block:
    """Apply `function` to all columns but the energy; keep that and the erasure flags."""
    if not energy:
        return Block(function(np.ascontiguousarray(block.data)), block.erased)
    mapped = function(np.ascontiguousarray(block.data[:, :-1]))
    return Block(np.concatenate([mapped, block.data[:, -1:]], axis=1), block.erased)
