"""Designing a multi-stage codebook under a weighted distance."""

from dataclasses import dataclass

import numpy as np

from thinwire.stages.codec.codebook import Codebook
from thinwire.stages.codec.lbg import cell_means, nearest, train_codebook
from thinwire.stages.messages import Array
from thinwire.stages.stage import Progress

_JOINT_ROUNDS = 8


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


def design_codewords(
    vectors: Array, weights: Array, design: Design, progress: Progress
) -> tuple[Array, Array]:
    """Codewords (stages, size, dimensions) for plain distance, and the share of uses of each."""
    size = 1 << design.bits
    codewords = np.zeros((design.stages, size, vectors.shape[1]))
    usage = np.zeros((design.stages, size))
    residuals = vectors.astype(np.float32)
    for stage in progress(range(design.stages), "codebook"):
        codewords[stage] = train_codebook(
            residuals, design.bits, design.split, design.tolerance, weights
        )
        cells, _ = nearest(residuals, codewords[stage].astype(np.float32))
        usage[stage] = np.bincount(cells, minlength=size) / len(cells)
        residuals = (residuals - codewords[stage, cells]).astype(np.float32)
        if stage and stage + 1 == design.usual_stages:
            residuals = _refine_jointly(codewords[: stage + 1], vectors, weights, design.candidates)
    return codewords, usage


def _refine_jointly(codewords: Array, vectors: Array, weights: Array, candidates: int) -> Array:
    """Move each stage's codewords, in place, to suit the other stages'; return what is left."""
    stages, size, dimensions = codewords.shape
    for _ in range(_JOINT_ROUNDS):
        codebook = Codebook(codewords, np.eye(dimensions))
        indices = codebook.encode(vectors, stages, candidates)
        errors = vectors - codebook.decode(indices)
        for stage in range(stages):
            shift = cell_means(errors, weights, indices[:, stage], size)
            codewords[stage] += shift
            errors -= shift[indices[:, stage]]
    return np.asarray(errors, np.float32)


def sensitivity_metric(gradients: Array) -> Array:
    """The metric under which an error costs what it does to a loss with these gradients.

    It is a square root of their Fisher information, scaled to a largest gain of 1.
    """
    strengths, directions = np.linalg.eigh(gradients.T.astype(float) @ gradients)
    return np.asarray(directions * np.sqrt(np.maximum(strengths / strengths.max(), 1e-7)))
