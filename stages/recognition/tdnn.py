"""Running a time-delay neural network on a stream, with numpy alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array
from thinwire.stages.stage import Learned


def require_torch() -> None:
    """Raise `ModelError` if a network cannot be trained here."""
    if find_spec("torch") is None:
        raise ModelError("training needs torch; install Thinwire's 'train' extra")


def stack_frames(frames: Array, count: int) -> Array:
    """Rows of so many frames side by side, the last frame repeated to fill its row."""
    if spare := -len(frames) % count:
        frames = np.concatenate([frames, frames[[-1] * spare]])
    return frames.reshape(-1, count * frames.shape[1])


@dataclass(frozen=True)
class Layer:
    """A convolution over the rows `gap` before, at and `gap` after each row."""

    weights: Array
    bias: Array
    gap: int


class TdnnWeights:
    """A trained network, shared by all streams."""

    def __init__(self, arrays: Learned) -> None:
        def single(name: str) -> Array:
            return np.ascontiguousarray(arrays[name], np.float32)

        self.layers = [
            Layer(single(f"weights_{depth}"), single(f"bias_{depth}"), gap)
            for depth, gap in enumerate(arrays["dilations"].tolist())
        ]
        self.output_weights, self.output_bias = single("output_weights"), single("output_bias")


class TdnnStream:
    """One utterance. Each layer keeps just the rows that its next outputs will need."""

    def __init__(self, weights: TdnnWeights) -> None:
        self._weights = weights
        self._held: list[Array] = [_silence(layer) for layer in weights.layers]

    def push(self, rows: Array, last: bool = False) -> Array:
        """Log posteriors for the rows whose context is now complete; with `last`, for all."""
        for depth, layer in enumerate(self._weights.layers):
            gap = layer.gap
            pieces: Sequence[Array] = (self._held[depth], rows, _silence(layer))[: 2 + last]
            known = np.concatenate(pieces, dtype=np.float32)
            count = max(len(known) - 2 * gap, 0)
            self._held[depth] = known[count:].copy()
            centre = known[gap : gap + count]
            rows = np.concatenate([known[:count], centre, known[2 * gap :]], axis=1) @ layer.weights
            rows += layer.bias
            np.maximum(rows, 0, out=rows)
            if depth:
                rows += centre
        logits = rows @ self._weights.output_weights + self._weights.output_bias
        logits -= logits.max(axis=1, keepdims=True)
        return np.asarray(logits - np.log(np.exp(logits).sum(axis=1, keepdims=True)))


def _silence(layer: Layer) -> Array:
    return np.zeros((layer.gap, len(layer.weights) // 3), np.float32)
