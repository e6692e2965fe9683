"""The confidence of a word: how well the acoustic scores of its frames support it.

The search always finds some word, even in a cough, so its answer needs a second test. The word's
states are matched to its frames once more, with no competing words, and the result is compared with
a perfect match. A CTC model gives probabilities, so the forward algorithm can add up every way to
time the word's phones. An HMM's scores have no fixed scale, so its best path is compared with the
best score that any state has in each frame.
"""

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
    """The log of the evidence that the frames hold just these states. Zero means certain.

    For CTC this is the probability of the phones, summed over all their timings. For an HMM it is
    how far the best path falls below each frame's best state, as a mean over the frames.
    """
    count = len(columns) + 2 * ctc  # CTC allows a blank before the word and another after it.
    state_columns, forward = np.empty(count, np.int64), np.empty(count)
    for n in range(count):
        state_columns[n] = 0 if ctc and n in (0, count - 1) else columns[n - ctc]
        forward[n] = -np.inf
    for frame in range(len(scores)):
        best = 0.0 if ctc else -np.inf
        for column in range(0 if ctc else scores.shape[1]):
            best = max(best, scores[frame, column])
        for state in range(count - 1, -1, -1):
            total = 0.0 if frame == 0 and state <= ctc else forward[state]
            if state >= 1:
                before = forward[state - 1]
                total = np.logaddexp(total, before) if ctc else max(total, before)
            if ctc and state >= 2 and state_columns[state] != state_columns[state - 2]:
                total = np.logaddexp(total, forward[state - 2])
            forward[state] = total + scores[frame, state_columns[state]] - best
    return float(np.logaddexp(forward[-1], forward[-2]) if ctc else forward[-1] / len(scores))
