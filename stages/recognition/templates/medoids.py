"""Choosing the few items that stand best for many, from their distances alone."""

import numpy as np

from thinwire.stages.messages import Array


def medoids(distances: Array, count: int) -> list[int]:
    """The items that leave each other item nearest to one: a greedy choice, then swaps (PAM)."""
    chosen: list[int] = []
    for _ in range(min(count, len(distances))):
        chosen.append(int(_costs_of_adding(distances, chosen).argmin()))
    improved = True
    while improved:
        improved = False
        for place in range(len(chosen)):
            costs = _costs_of_adding(distances, chosen[:place] + chosen[place + 1 :])
            if costs.min() < costs[chosen[place]]:
                chosen[place], improved = int(costs.argmin()), True
    return sorted(chosen)


def _costs_of_adding(distances: Array, chosen: list[int]) -> Array:
    nearest = distances[chosen].min(axis=0, initial=np.inf)
    costs = np.minimum(distances, nearest).sum(axis=1)
    costs[chosen] = np.inf
    return np.asarray(costs)
