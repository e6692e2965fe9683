"""Mixtures of Gaussians with diagonal covariances, for frames scaled to unit variance.

A mixture describes where a state's frames tend to lie, as a weighted sum of bell curves. It is
fitted by expectation-maximisation: each frame is shared among the Gaussians by how well they
explain it, and then each Gaussian takes the mean and variance of its share.

The log of a Gaussian is a linear function of a frame's values and their squares. So one matrix
product scores all frames against all Gaussians.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

_SPLIT_DEVIATIONS = 0.2
_NEGLIGIBLE_LOG = -12.0


class Mixture(NamedTuple):
    """The density of one state, with a row for each Gaussian."""

    weights: Array
    means: Array
    variances: Array


def standard_normal(width: int) -> Mixture:
    """The density of a state about which nothing is known."""
    return Mixture(np.ones(1), np.zeros((1, width)), np.ones((1, width)))


def split(mixture: Mixture, count: int) -> Mixture:
    """Move towards `count` Gaussians by cutting the heaviest in two, each once at most."""
    heaviest = np.argsort(-mixture.weights)[: max(count - len(mixture.weights), 0)]
    weights, means, variances = (array.copy() for array in mixture)
    offsets = _SPLIT_DEVIATIONS * np.sqrt(variances[heaviest])
    weights[heaviest] /= 2
    means[heaviest] -= offsets
    return Mixture(
        np.concatenate([weights, weights[heaviest]]),
        np.concatenate([means, means[heaviest] + 2 * offsets]),
        np.concatenate([variances, variances[heaviest]]),
    )


def reestimate(
    mixture: Mixture, frames: Array, prior: Mixture, prior_frames: float, variance_floor: float
) -> Mixture:
    """One step of expectation-maximisation.

    Each Gaussian also counts `prior_frames` imaginary frames from the same Gaussian of `prior`.
    So a Gaussian that gets no real frames becomes a copy of that one.
    """
    powers = _powers(frames)
    logs = _coefficients(mixture) @ powers.T
    shares = np.exp(logs - logs.max(axis=0))
    sums = (shares / shares.sum(axis=0)) @ powers
    squares, totals = np.hsplit(sums[:, :-1], 2)
    counts = sums[:, -1:] + prior_frames
    means = (totals + prior_frames * prior.means) / counts
    variances = (squares + prior_frames * (prior.variances + prior.means**2)) / counts - means**2
    weights = sums[:, -1] + prior_frames * len(counts) * prior.weights
    return Mixture(weights / weights.sum(), means, np.maximum(variances, variance_floor))


class MixtureBank:
    """Many mixtures, scored by one matrix product."""

    def __init__(self, mixtures: Sequence[Mixture]) -> None:
        self._coefficients = np.concatenate([_coefficients(mixture) for mixture in mixtures])
        self._sizes = np.array([len(mixture.weights) for mixture in mixtures])

    def log_densities(self, frames: Array, wanted: Array | None = None) -> Array:
        """A row for each frame and a column for each mixture, or each that the mask wants."""
        coefficients, sizes = self._coefficients, self._sizes
        if wanted is not None:
            coefficients, sizes = coefficients[wanted.repeat(sizes)], sizes[wanted]
        return _log_sums(_powers(frames) @ coefficients.T, sizes)


def _powers(frames: Array) -> Array:
    return np.concatenate([frames**2, frames, np.ones((len(frames), 1))], axis=1)


def _coefficients(mixture: Mixture) -> Array:
    """The log of each weighted Gaussian, as a linear function of `_powers`."""
    weights, means, variances = mixture
    constants = np.log(weights) - (np.log(2 * np.pi * variances) + means**2 / variances).sum(1) / 2
    return np.column_stack([-0.5 / variances, means / variances, constants])


@compiled
def _log_sums(logs: Array, sizes: Array) -> Array:
    sums = np.empty((len(logs), len(sizes)), np.float32)
    for frame in range(len(logs)):
        stop = 0
        for mixture in range(len(sizes)):
            first, stop = stop, stop + sizes[mixture]
            best, total = logs[frame, first], 0.0
            for n in range(first + 1, stop):
                best = max(best, logs[frame, n])
            for n in range(first, stop):
                if logs[frame, n] - best > _NEGLIGIBLE_LOG:
                    total += np.exp(np.float32(logs[frame, n] - best))
            sums[frame, mixture] = best + np.log(np.float32(total))
    return sums
