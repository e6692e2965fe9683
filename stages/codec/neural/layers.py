"""The layers of the voice codec's networks, from their 8-bit weights, in numpy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from thinwire.stages.messages import Array

NORM_FLOOR = 1e-5


def to_eight_bits(name: str, weights: Array) -> dict[str, Array]:
    """A matrix as a model stores it: signed bytes, and a scale for each row."""
    scales = (np.abs(weights).max(axis=1).clip(1e-12) / 127).astype(np.float32)
    rounded = np.round(weights / scales[:, None]).astype(np.int8)
    return {f"{name}_weights": rounded, f"{name}_scales": scales}


def from_eight_bits(name: str, arrays: Mapping[str, Array], dtype: DTypeLike) -> Array:
    """The matrix that `to_eight_bits` stored."""
    scales = arrays[f"{name}_scales"].astype(dtype)
    return np.asarray(arrays[f"{name}_weights"] * scales[:, None])


def depth_of(arrays: Mapping[str, Array]) -> int:
    """How many residual blocks a stored network has."""
    return sum(name.endswith("_taps_weights") for name in arrays)


def normalize(rows: Array) -> Array:
    """Each row scaled to a root mean square of one."""
    return np.asarray(rows / np.sqrt((rows * rows).mean(axis=1, keepdims=True) + NORM_FLOOR))


def with_neighbours(rows: Array) -> Array:
    """Each row but the first and the last, between the row before it and the row after."""
    return np.hstack([rows[:-2], rows[1:-1], rows[2:]])


@dataclass(frozen=True)
class Dense:
    """A fully connected layer."""

    weights: Array
    bias: Array

    @classmethod
    def read(cls, name: str, arrays: Mapping[str, Array], dtype: DTypeLike) -> Self:
        # BLAS multiplies a few rows faster by a contiguous matrix than by a transposed view.
        weights = np.ascontiguousarray(from_eight_bits(name, arrays, dtype).T)
        return cls(weights, arrays[f"{name}_bias"].astype(dtype))

    def __call__(self, rows: Array) -> Array:
        return np.asarray(rows @ self.weights + self.bias)


@dataclass(frozen=True)
class ResidualBlock:
    """A depthwise convolution over time, a normalisation and a perceptron, added to the input."""

    taps: Array
    """Shape (taps, channels), the oldest first."""
    up: Dense
    down: Dense

    @classmethod
    def read(cls, name: str, arrays: Mapping[str, Array], dtype: DTypeLike) -> Self:
        taps = np.ascontiguousarray(from_eight_bits(f"{name}_taps", arrays, dtype).T)
        return cls(taps, *(Dense.read(f"{name}_{part}", arrays, dtype) for part in ("up", "down")))

    def __call__(self, rows: Array, look_ahead: int) -> Array:
        """An output for each whole window of rows. It stands for `look_ahead` before the newest."""
        count = len(rows) - len(self.taps) + 1
        mixed = sum(rows[n : n + count] * tap for n, tap in enumerate(self.taps))
        change = self.down(np.maximum(self.up(normalize(np.asarray(mixed))), 0))
        return np.asarray(rows[len(self.taps) - 1 - look_ahead :][:count] + change)


@dataclass(frozen=True)
class Network:
    """The layers of the encoder or the decoder."""

    first: Dense
    blocks: tuple[ResidualBlock, ...]
    last: Dense

    @classmethod
    def read(cls, arrays: Mapping[str, Array], dtype: DTypeLike) -> Self:
        names = (f"block{depth}" for depth in range(depth_of(arrays)))
        blocks = tuple(ResidualBlock.read(name, arrays, dtype) for name in names)
        return cls(Dense.read("first", arrays, dtype), blocks, Dense.read("last", arrays, dtype))
