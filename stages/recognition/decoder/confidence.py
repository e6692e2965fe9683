"""How well a stretch of scores bears out a word."""

from math import exp

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

_LOG_SUPPORT_SCALE = 3.0  # This spreads the confidences of real words over 0 to 1.


def confidence_of(support: float) -> float:
    """A `log_support` as a figure from 0 to 1."""
    return round(exp(min(support, 0.0) / _LOG_SUPPORT_SCALE), 2)


@compiled
def log_support(scores: Array, columns: Array, ctc: bool) -> float:
    """The log of the evidence that the frames hold a chain of states and no more; 0 is certain.

    For CTC this is the posterior of the phone string, summed over all its timings. For an HMM
    it is the best path's shortfall against each frame's best state, per frame.
    """
    count = len(columns) + 2 * ctc
    chain, reach = np.empty(count, np.int64), np.empty(count)
    for n in range(count):
        chain[n], reach[n] = 0 if ctc and n in (0, count - 1) else columns[n - ctc], -np.inf
    for frame in range(len(scores)):
        best = 0.0 if ctc else -np.inf
        for column in range(0 if ctc else scores.shape[1]):
            best = max(best, scores[frame, column])
        for state in range(count - 1, -1, -1):
            total = 0.0 if frame == 0 and state <= ctc else reach[state]
            if state >= 1:
                before = reach[state - 1]
                total = np.logaddexp(total, before) if ctc else max(total, before)
            if ctc and state >= 2 and chain[state] != chain[state - 2]:
                total = np.logaddexp(total, reach[state - 2])
            reach[state] = total + scores[frame, chain[state]] - best
    return float(np.logaddexp(reach[-1], reach[-2]) if ctc else reach[-1] / len(scores))
