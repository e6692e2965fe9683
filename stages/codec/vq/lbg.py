"""Designing a codebook by Linde, Buzo and Gray's binary splitting.

It begins with one codeword, the mean of all the vectors. Each round splits every codeword into two
that lie slightly apart, which adds one bit. It then refines them as k-means does: each vector goes
to the cell of its nearest codeword, and each codeword moves to the mean of its cell, until the
error stops falling.
"""

import numpy as np

from thinwire.stages.messages import Array

_MAX_ROUNDS = 60
_BATCH_ROWS = 4096  # This keeps the table of distances in the processor's cache.


def nearest(vectors: Array, codewords: Array) -> tuple[Array, Array]:
    """The index of each vector's nearest codeword, and the squared distance to it."""
    half_norms = (codewords**2).sum(axis=1) / 2
    cells = np.concatenate(
        [
            (half_norms - vectors[first : first + _BATCH_ROWS] @ codewords.T).argmin(axis=1)
            for first in range(0, len(vectors), _BATCH_ROWS)
        ]
    )
    return cells, ((vectors - codewords[cells]) ** 2).sum(axis=1)


def cell_means(vectors: Array, cells: Array, count: int) -> Array:
    """The mean of each of `count` cells; zero for an empty one."""
    sums = np.stack([np.bincount(cells, column, count) for column in vectors.T], axis=1)
    return np.asarray(sums / np.maximum(np.bincount(cells, minlength=count), 1)[:, None])


def train_codebook(
    vectors: Array, bits: int, split: float = 0.02, tolerance: float = 0.001
) -> Array:
    """2**bits codewords. Each size is refined until distortion falls by less than `tolerance`."""
    cells = np.zeros(len(vectors), int)
    codewords = cell_means(vectors, cells, 1)
    for _ in range(bits):
        # Textbooks multiply a codeword by 1 + split and 1 - split, which cannot split one at zero.
        # This form can.
        nudge = split * np.sqrt(cell_means(vectors**2, cells, len(codewords)))
        codewords = np.concatenate([codewords + nudge, codewords - nudge])
        codewords, cells = _refine(vectors, codewords, tolerance)
    return codewords


def _refine(vectors: Array, codewords: Array, tolerance: float) -> tuple[Array, Array]:
    previous = np.inf
    for _ in range(_MAX_ROUNDS):
        cells, errors = nearest(vectors, codewords.astype(vectors.dtype))
        codewords = cell_means(vectors, cells, len(codewords))
        # The codeword of an empty cell moves to one of the vectors with the largest error.
        empty = np.flatnonzero(np.bincount(cells, minlength=len(codewords)) == 0)
        if len(empty):
            codewords[empty] = vectors[np.resize(np.argsort(-errors), len(empty))]
        if previous - errors.sum() <= tolerance * errors.sum():
            break
        previous = errors.sum()
    return codewords, cells
