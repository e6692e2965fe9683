"""A measure between frames that discounts the ways in which repetitions of one word differ.

Repetitions of each word are aligned by time warping, and their matched frames are subtracted. Those
differences show the directions in which frames vary although the word is the same. The metric is a
matrix that shrinks those directions, so that a distance mostly reflects what tells words apart.
"""

from collections.abc import Sequence

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

# The mean of a word's frames comes partly from the microphone and partly from its vowels, so only
# this share of it is subtracted.
_MEAN_SHARE = 0.3
# With few differences to learn from, the metric is drawn towards the Euclidean one.
_PRIOR_FRAMES, _LEAST_PRIOR = 600, 0.3


def learn_metric(pairs: Sequence[tuple[Array, Array]], width: int) -> Array:
    """A matrix that whitens the differences between aligned repetitions of the same word."""
    aligned = [_aligned_differences(*pair) for pair in pairs]
    differences = _compressed(np.concatenate([np.zeros((0, width)), *aligned]))
    scatter = differences.T @ differences
    if not scatter.any():
        return np.eye(width)
    prior = max(_PRIOR_FRAMES / (_PRIOR_FRAMES + len(differences)), _LEAST_PRIOR)
    variances, directions = np.linalg.eigh(scatter * width / scatter.trace())
    return np.asarray(directions / np.sqrt((1 - prior) * variances + prior) @ directions.T)


def in_metric(frames: Array, metric: Array) -> Array:
    """An utterance's frames, made ready for the Euclidean distance."""
    return _compressed((frames - _MEAN_SHARE * frames.mean(axis=0)) @ metric)


def _aligned_differences(first: Array, second: Array) -> Array:
    path = best_path(first, second)
    return np.asarray(first[path[:, 0]] - second[path[:, 1]])


def _compressed(rows: Array) -> Array:
    """Scale each row to the square root of its length, so that outliers count for less."""
    return np.asarray(rows / np.sqrt(np.linalg.norm(rows, axis=1, keepdims=True) + 1e-6))


@compiled
def best_path(first: Array, second: Array) -> Array:
    """The pairs of frame numbers that symmetric time warping matches, from end to end."""
    rows, columns = len(first), len(second)
    totals = np.full((rows + 1, columns + 1), np.inf)
    totals[0, 0] = 0
    # A step of 0 is diagonal, 1 comes from above, and 2 comes from the left.
    steps = np.empty((rows, columns), np.int8)
    for i in range(rows):
        for j in range(columns):
            square = 0.0
            for k in range(first.shape[1]):
                square += (first[i, k] - second[j, k]) ** 2
            local = np.sqrt(square)
            ways = totals[i, j] + local, totals[i, j + 1], totals[i + 1, j]
            best = min(ways)
            steps[i, j] = 0 if ways[0] == best else 1 if ways[1] == best else 2
            totals[i + 1, j + 1] = best + local
    path = np.empty((rows + columns, 2), np.int64)
    i, j, start = rows - 1, columns - 1, len(path)
    while i >= 0 and j >= 0:
        start -= 1
        path[start, 0], path[start, 1] = i, j
        i, j = i - (steps[i, j] != 2), j - (steps[i, j] != 1)
    return path[start:]
