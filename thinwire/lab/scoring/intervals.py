"""Confidence intervals for an error rate whose errors cluster.

A speaker who is misheard once is likely to be misheard again. So 1,000 words from ten speakers tell
less than 1,000 independent trials, and the binomial interval is too narrow. A bootstrap over the
speakers fails too, when they are few or make no errors.

This module does as surveys do for clustered samples. It measures how much the rate moves when each
speaker is left out in turn (the jackknife). It then finds how many independent words would give the
same spread, and takes Wilson's binomial interval for that number of words.
"""

import math
from collections.abc import Sequence

import numpy as np

_Z = 1.959963984540054  # This is the normal distribution's 97.5 % point.


def error_interval(errors: Sequence[int], sizes: Sequence[int]) -> tuple[float, float]:
    """The 95 % interval of sum(errors) / sum(sizes), given both for each independent cluster."""
    total = sum(sizes)
    rate = sum(errors) / total
    margin = jackknife_margin(errors, sizes) or 0.0
    # Inserted words can make the rate exceed 1, and Wilson's interval is only for proportions.
    if rate >= 1 and (margin or rate > 1):
        return max(rate - margin, 0.0), rate + margin
    effective = min(total, rate * (1 - rate) * (_Z / margin) ** 2) if margin else total
    low, high = _wilson(rate, effective)
    if any(wrong > size for wrong, size in zip(errors, sizes, strict=True)):
        high = max(high, rate + margin)
    return low, high


def jackknife_margin(counts: Sequence[int], sizes: Sequence[int]) -> float | None:
    """Half the 95 % interval of sum(counts) / sum(sizes), from leaving out each cluster in turn."""
    from scipy.special import stdtrit

    count, size = np.array(counts, float), np.array(sizes, float)
    if np.count_nonzero(size) < 2:
        return None
    without = (count.sum() - count) / (size.sum() - size)
    # Clusters of unequal size tell as much about the spread as this many equal ones.
    equal_clusters = size.sum() ** 2 / (size**2).sum()
    t = float(stdtrit(max(equal_clusters - 1, 1), 0.975))
    return t * math.sqrt((len(size) - 1) * without.var())


def _wilson(rate: float, trials: float) -> tuple[float, float]:
    weight = _Z**2 / trials
    centre = (rate + weight / 2) / (1 + weight)
    half = math.sqrt(weight * rate * (1 - rate) + weight**2 / 4) / (1 + weight)
    return max(min(centre - half, rate), 0.0), min(max(centre + half, rate), 1.0)
