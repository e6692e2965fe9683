"""Numbering codewords so that a flipped bit lands on a near one.

A bit error on the link turns one index into another. If indices that differ in one bit name similar
codewords, the error does little damage, and this protection costs no bits. The cost of a numbering
is the squared distance between each such pair of codewords, weighted by how often they are used.
Two codewords swap their indices whenever that lowers the cost, until no swap does.
"""

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array


def robust_order(codewords: Array, usage: Array) -> Array:
    """The codeword to put at each index, by Zeger and Gersho's binary switching."""
    norms = (codewords**2).sum(axis=1)
    distances = norms[:, None] + norms - 2 * codewords @ codewords.T
    costs = distances * (usage[:, None] + usage)
    return _switch(costs / max(costs.max(), 1e-30), (len(codewords) - 1).bit_length())


@compiled
def _switch(costs: Array, bits: int) -> Array:
    """Swap pairs of indices for as long as that lowers the cost of all single-bit errors."""
    order = np.arange(len(costs))
    improved = True
    while improved:
        improved = False
        for i in range(len(order)):
            for j in range(i):
                change = 0.0
                for bit in range(bits):
                    if i ^ (1 << bit) != j:
                        near_i, near_j = order[i ^ (1 << bit)], order[j ^ (1 << bit)]
                        change += costs[order[j], near_i] - costs[order[i], near_i]
                        change += costs[order[i], near_j] - costs[order[j], near_j]
                if change < -1e-12:
                    order[i], order[j] = order[j], order[i]
                    improved = True
    return order
