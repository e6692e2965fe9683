"""A multi-stage codebook: each stage codes what the stages before it left over.

Vector quantisation replaces a vector by the index of the nearest entry in a table that both ends
have. The table is the codebook, and its entries are codewords. One table for 16 bits would need
65,536 codewords. Two stages of 256 spend the same bits with far less memory and work: the first
codes the vector, and the second codes the error that is left. The decoder adds the codewords up, so
dropping the last stages gives a coarser vector at a lower bit rate.

The nearest codeword of one stage does not always lead to the best sum. So the encoder runs a beam
search, which keeps a few candidates from each stage to the next.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thinwire.stages.compiled import cache_aligned, compiled
from thinwire.stages.messages import Array, Detail


@dataclass(frozen=True, eq=False)
class Codebook(Detail):
    """What both ends of a link share. Any first few of its stages are a codebook too."""

    codewords: Array
    """Shape (stages, size, dimensions). A vector is the sum of one codeword from each stage."""
    metric: Array
    """The error e of a vector costs |e @ metric|**2."""

    @cached_property
    def fingerprint(self) -> bytes:
        """The SHA-256 of the codewords as little-endian float32, by which two ends compare."""
        return hashlib.sha256(self.codewords.astype("<f4").tobytes()).digest()

    @cached_property
    def _weighted(self) -> Array:
        """The codewords in the metric's space, side by side so that the search vectorises."""
        return cache_aligned((self.codewords @ self.metric).transpose(0, 2, 1).astype(np.float32))

    def encode(self, vectors: Array, stages: int, candidates: int = 1) -> Array:
        """Each vector's index in each stage, keeping some candidates from stage to stage."""
        return _search(vectors, self.metric, self._weighted[:stages], candidates)

    def decode(self, indices: Array) -> Array:
        """The vectors for rows of indices. A negative index is a stage that was thinned away."""
        chosen = self.codewords[np.arange(indices.shape[1]), indices]
        chosen[indices < 0] = 0
        return np.asarray(chosen.sum(axis=1, dtype=np.float64))


@compiled
def _search(vectors: Array, metric: Array, weighted: Array, candidates: int) -> Array:
    stages, dimensions, size = weighted.shape
    indices = np.zeros((len(vectors), stages), np.int64)
    residuals = np.zeros((2, candidates, dimensions), np.float32)
    paths = np.zeros((2, candidates, stages), np.int64)
    errors = np.empty(candidates * size, np.float32)
    for row in range(len(vectors)):
        for d in range(dimensions):
            total = 0.0
            for k in range(vectors.shape[1]):
                total += vectors[row, k] * metric[k, d]
            residuals[0, 0, d] = total
        beam_size = 1
        for stage in range(stages):
            now, then = stage % 2, (stage + 1) % 2
            for parent in range(beam_size):
                _distances(residuals[now, parent], weighted[stage], errors[parent * size :][:size])
            scored = errors[: beam_size * size]
            beam_size = 1 if stage == stages - 1 else min(candidates, len(scored))
            for child in range(beam_size):
                best = _first_minimum(scored)
                scored[best] = np.inf
                parent, index = best // size, best % size
                for earlier in range(stage):
                    paths[then, child, earlier] = paths[now, parent, earlier]
                paths[then, child, stage] = index
                for d in range(dimensions):
                    residuals[then, child, d] = (
                        residuals[now, parent, d] - weighted[stage, d, index]
                    )
        for stage in range(stages):
            indices[row, stage] = paths[stages % 2, 0, stage]
    return indices


@compiled
def _distances(vector: Array, columns: Array, errors: Array) -> None:
    """Four dimensions go in one pass, as loading and storing the errors costs the most."""
    errors[:] = 0
    grouped = len(vector) - len(vector) % 4
    for first in range(0, grouped, 4):
        values = vector[first], vector[first + 1], vector[first + 2], vector[first + 3]
        for index in range(len(errors)):
            total = errors[index]
            for d in range(4):
                total += (values[d] - columns[first + d, index]) ** 2
            errors[index] = total
    for d in range(grouped, len(vector)):
        value = vector[d]
        for index in range(len(errors)):
            errors[index] += (value - columns[d, index]) ** 2


@compiled
def _first_minimum(errors: Array) -> int:
    """The `argmin` of float32 values, none negative.

    Their bits have the order of their values, and the minimum of integers vectorises.
    """
    bits = errors.view(np.uint32)
    lowest = np.int64(np.iinfo(np.int64).max)
    for index in range(len(bits)):
        lowest = np.minimum(lowest, np.int64(bits[index]) << 31 | index)
    return int(lowest & 0x7FFFFFFF)
