"""Choosing the few items that stand best for many, from their distances alone.

The chosen items are called medoids, and the aim is the least total distance from each item to its
nearest medoid. Partitioning around medoids (PAM) first adds them one at a time, each time taking
the item that lowers the total most. It then swaps a medoid for another item while that helps.
"""

import numpy as np

from thinwire.stages.messages import Array


def medoids(distances: Array, count: int) -> list[int]:
    """The indices of `count` medoids, given the distance between each two items."""
    chosen: list[int] = []
    for _ in range(min(count, len(distances))):
        chosen.append(int(_costs_of_adding(distances, chosen).argmin()))
    improved = True
    while improved:
        improved = False
        for position in range(len(chosen)):
            costs = _costs_of_adding(distances, chosen[:position] + chosen[position + 1 :])
            if costs.min() < costs[chosen[position]]:
                chosen[position], improved = int(costs.argmin()), True
    return sorted(chosen)


def _costs_of_adding(distances: Array, chosen: list[int]) -> Array:
    nearest = distances[chosen].min(axis=0, initial=np.inf)
    costs = np.minimum(distances, nearest).sum(axis=1)
    costs[chosen] = np.inf
    return np.asarray(costs)
