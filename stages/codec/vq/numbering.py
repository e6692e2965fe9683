"""Numbering codewords so that a flipped bit lands on a near one."""

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array


def robust_order(codewords: Array, usage: Array) -> Array:
    """The codeword to put at each index, by Zeger and Gersho's binary switching."""
    norms = (codewords**2).sum(axis=1)
    distances = norms[:, None] + norms - 2 * codewords @ codewords.T
    harm = distances * (usage[:, None] + usage)
    return _switch(harm / max(harm.max(), 1e-30), (len(codewords) - 1).bit_length())


@compiled
def _switch(harm: Array, bits: int) -> Array:
    """Swap pairs of indices for as long as that lowers the harm of all single-bit errors."""
    order = np.arange(len(harm))
    improved = True
    while improved:
        improved = False
        for i in range(len(order)):
            for j in range(i):
                change = 0.0
                for bit in range(bits):
                    if i ^ (1 << bit) != j:
                        near_i, near_j = order[i ^ (1 << bit)], order[j ^ (1 << bit)]
                        change += harm[order[j], near_i] - harm[order[i], near_i]
                        change += harm[order[i], near_j] - harm[order[j], near_j]
                if change < -1e-12:
                    order[i], order[j] = order[j], order[i]
                    improved = True
    return order
