"""Designing a multi-stage codebook and its distance.

The stages are trained in order, each on the errors that the stages before it leave. An early stage
is then not the best partner for the later ones. So the stages that are usually sent are refined
together: the vectors are coded with all of them, and each codeword is moved by the mean error of
the vectors that use it.
"""

from dataclasses import dataclass

import numpy as np

from thinwire.stages.codec.vq.codebook import Codebook
from thinwire.stages.codec.vq.lbg import cell_means, nearest, train_codebook
from thinwire.stages.messages import Array
from thinwire.stages.stage import Progress

_JOINT_ROUNDS = 8
_ROUNDING = 1e-10  # A variance this far under the largest is only rounding error.


@dataclass(frozen=True)
class Design:
    """The size of a codebook, and how hard to work on it."""

    bits: int
    stages: int
    usual_stages: int
    """How many are usually sent. These are refined together, at a small cost to fewer."""
    candidates: int
    split: float
    tolerance: float


def design_codewords(vectors: Array, design: Design, progress: Progress) -> tuple[Array, Array]:
    """Codewords (stages, size, dimensions) for plain distance, and the share of uses of each."""
    size = 1 << design.bits
    codewords = np.zeros((design.stages, size, vectors.shape[1]))
    usage = np.zeros((design.stages, size))
    residuals = vectors.astype(np.float32)
    for stage in progress(range(design.stages), "codebook"):
        codewords[stage] = train_codebook(residuals, design.bits, design.split, design.tolerance)
        cells, _ = nearest(residuals, codewords[stage].astype(np.float32))
        usage[stage] = np.bincount(cells, minlength=size) / len(cells)
        residuals = (residuals - codewords[stage, cells]).astype(np.float32)
        if stage and stage + 1 == design.usual_stages:
            residuals = _refine_jointly(codewords[: stage + 1], vectors, design.candidates)
    return codewords, usage


def _refine_jointly(codewords: Array, vectors: Array, candidates: int) -> Array:
    """Move each stage's codewords, in place, to suit the other stages'; return what is left."""
    stages, size, dimensions = codewords.shape
    for _ in range(_JOINT_ROUNDS):
        codebook = Codebook(codewords, np.eye(dimensions))
        indices = codebook.encode(vectors, stages, candidates)
        errors = vectors - codebook.decode(indices)
        for stage in range(stages):
            shift = cell_means(errors, indices[:, stage], size)
            codewords[stage] += shift
            errors -= shift[indices[:, stage]]
    return np.asarray(errors, np.float32)


def whitening(vectors: Array, floor: float = 0.0) -> Array:
    """The matrix that gives the vectors unit variance in each direction in which they vary.

    `floor` is added to every variance first.
    """
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(vectors.T)))
    variances, directions = variances[::-1] + floor, directions[:, ::-1]
    real = variances > _ROUNDING * variances[0]
    return np.ascontiguousarray(directions[:, real] / np.sqrt(variances[real]))
