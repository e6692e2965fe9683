"""The forward-backward pass of connectionist temporal classification (Graves et al., 2006).

CTC trains a network from a transcript that has no times. For each frame, the network gives a
probability to every phone and to a blank, which means "no new phone here". A labelling of the
frames fits the transcript if it gives the transcript's phones once repeats are merged and blanks
are dropped. Training raises the summed probability of all labellings that fit.

Those labellings are the paths through a row of states: a blank, the first phone, a blank, the
second phone, and so on. The forward pass adds up the paths that lead to each state at each frame,
and the backward pass adds up those that lead from there to the end. Their product is the state's
occupancy, which is the probability of being in it at that frame. It is the network's target.

torch has such a pass, but it works on logarithms and padded batches, and on sentences it takes as
long as the network does. This one works on scaled probabilities, with the utterances end to end.
"""

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

_LEAST_PROBABILITY = 1e-12  # This keeps every path possible, however sure the network is.
_NEGLIGIBLE = 1e-150  # Smaller numbers soon become subnormal, and those are slow.


def log_softmax(logits: Array) -> Array:
    """Each row of a network's output as log probabilities."""
    shifted = logits - logits.max(axis=1, keepdims=True)
    return np.asarray(shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True)))


@compiled
def add_occupancies(probabilities: Array, labels: Array, weight: float, output: Array) -> None:
    """Add to `output` the weighted chance that each frame is each label, given the label string.

    Label 0 is the blank. An utterance that is too short for its labels adds nothing.
    """
    frames, count = len(probabilities), 2 * len(labels) + 1
    state_labels, may_skip = np.zeros(count, np.int64), np.zeros(count + 2)
    for n, label in enumerate(labels):
        state_labels[2 * n + 1], may_skip[2 * n + 1] = label, n > 0 and label != labels[n - 1]
    # State s is in column s + 2, so that the first states have predecessors of zero.
    forward = np.zeros((frames + 1, count + 2))
    forward[0, 2] = 1.0
    for frame in range(frames):
        before, now = forward[frame], forward[frame + 1]
        for s in range(max(count - 2 * (frames - frame), 0), min(2 * frame + 2, count)):
            arriving = before[s + 2] + before[s + 1] + may_skip[s] * before[s]
            now[s + 2] = arriving * (probabilities[frame, state_labels[s]] + _LEAST_PROBABILITY)
        if not _normalise(now):
            return
    backward, leaving = np.zeros(count), np.zeros(count + 2)
    backward[max(count - 2, 0) :] = 1.0
    for frame in range(frames - 1, -1, -1):
        both = forward[frame + 1, 2:]
        for s in range(count):
            backward[s] *= both[s] > 0
        _normalise(backward)
        for s in range(count):
            both[s] *= backward[s]
        _normalise(both)
        for s in range(count):
            output[frame, state_labels[s]] += weight * both[s]
            leaving[s] = backward[s] * (probabilities[frame, state_labels[s]] + _LEAST_PROBABILITY)
        for s in range(count):
            backward[s] = leaving[s] + leaving[s + 1] + may_skip[s + 2] * leaving[s + 2]


@compiled
def _normalise(values: Array) -> bool:
    """Scale the values to a sum of 1, and say whether that could be done."""
    total = values.sum()
    if not total > 0:
        return False
    for n in range(len(values)):
        values[n] = values[n] / total if values[n] > _NEGLIGIBLE * total else 0.0
    return True
