"""Running a time-delay neural network on a stream, with numpy alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array
from thinwire.stages.recognition.lexicon import Lexicon
from thinwire.stages.stage import Example, Learned

BLANK = "<blank>"

_STRIP_WIDTH = 64
_CACHE_LINE_BYTES = 64


def require_torch() -> None:
    """Raise `ModelError` if a network cannot be trained here."""
    if find_spec("torch") is None:
        raise ModelError("training needs torch; install Thinwire's 'train' extra")


def phone_targets(
    examples: Sequence[Example], lexicon: Lexicon
) -> tuple[list[str], list[list[int]]]:
    """The phones of the examples' words, after the blank, and each example spelt in them."""
    words = {word for example in examples for word in example.words}
    phones = [BLANK, *sorted({p for word in words for spoken in lexicon[word] for p in spoken})]
    labels = {word: [phones.index(phone) for phone in lexicon[word][0]] for word in words}
    return phones, [[n for word in example.words for n in labels[word]] for example in examples]


def sample_frames(examples: Sequence[Example]) -> Array:
    """Enough of the examples' frames to take their mean and spread from."""
    return np.concatenate([e.block.data for e in examples[:: len(examples) // 5000 + 1]])


def stack_frames(frames: Array, count: int) -> Array:
    """Rows of so many frames side by side, the last frame repeated to fill its row."""
    if spare := -len(frames) % count:
        frames = np.concatenate([frames, frames[[-1] * spare]])
    return frames.reshape(-1, count * frames.shape[1])


@dataclass(frozen=True)
class Layer:
    """A convolution over the rows `gap` before, at and `gap` after each row."""

    strips: Array
    """The weights, shape (strips, inputs, outputs of a strip)."""
    bias: Array
    gap: int


class TdnnWeights:
    """A trained network, shared by all streams."""

    def __init__(self, arrays: Learned) -> None:
        def single(name: str) -> Array:
            return np.ascontiguousarray(arrays[name], np.float32)

        self.layers = [
            Layer(_in_strips(single(f"weights_{depth}")), single(f"bias_{depth}"), gap)
            for depth, gap in enumerate(arrays["dilations"].tolist())
        ]
        self.output_weights, self.output_bias = single("output_weights"), single("output_bias")


def _in_strips(weights: Array) -> Array:
    """A matrix as strips of columns, aligned to cache lines.

    BLAS multiplies by a small matrix in place, but first copies a large one into its own layout,
    which for the few rows of a word takes longer than the product does.
    """
    inputs, outputs = weights.shape
    width = outputs if outputs % _STRIP_WIDTH else _STRIP_WIDTH
    memory = np.empty(weights.nbytes + _CACHE_LINE_BYTES, np.uint8)
    aligned = memory[-memory.ctypes.data % _CACHE_LINE_BYTES :][: weights.nbytes]
    strips = aligned.view(np.float32).reshape(-1, inputs, width)
    strips[:] = weights.reshape(inputs, -1, width).swapaxes(0, 1)
    return strips


class TdnnStream:
    """One utterance. Each layer keeps just the rows that its next outputs will need."""

    def __init__(self, weights: TdnnWeights, frames_per_row: int = 1) -> None:
        self._weights, self._frames_per_row = weights, frames_per_row
        self._held: list[Array] = [_silence(layer) for layer in weights.layers]
        self._spare: Array = np.zeros((0, self._held[0].shape[1] // frames_per_row), np.float32)

    def push(self, frames: Array, last: bool = False) -> Array:
        """The output rows whose context is now complete; with `last`, all that remain."""
        frames = np.concatenate([self._spare, frames], dtype=np.float32)
        whole = len(frames) - (0 if last else len(frames) % self._frames_per_row)
        rows, self._spare = stack_frames(frames[:whole], self._frames_per_row), frames[whole:]
        for depth, layer in enumerate(self._weights.layers):
            taps, self._held[depth] = _gather_taps(self._held[depth], rows, layer.gap, last)
            rows = _activate(taps @ layer.strips, layer.bias, taps, depth > 0)
        return np.asarray(rows @ self._weights.output_weights + self._weights.output_bias)


def _silence(layer: Layer) -> Array:
    return np.zeros((layer.gap, layer.strips.shape[1] // 3), np.float32)


@compiled
def _gather_taps(held: Array, rows: Array, gap: int, last: bool) -> tuple[Array, Array]:
    """Each row between those `gap` before and after it, and the rows still needed later."""
    width = held.shape[1]
    if rows.shape[1] != width:
        raise ValueError("a layer's weights do not fit its input")
    known = np.zeros((len(held) + len(rows) + gap * last, width), np.float32)
    _copy(held.ravel(), known.ravel())
    _copy(rows.ravel(), known[len(held) :].ravel())
    taps = np.empty((max(len(known) - 2 * gap, 0), 3 * width), np.float32)
    for row in range(len(taps)):
        for tap in range(3):
            _copy(known[row + tap * gap], taps[row, tap * width :])
    return taps, known[len(taps) :].copy()


@compiled
def _copy(source: Array, target: Array) -> None:
    """Numba's own slice assignment is several times slower than this loop."""
    for n in range(len(source)):
        target[n] = source[n]


@compiled
def _activate(products: Array, bias: Array, taps: Array, residual: bool) -> Array:
    """Join the strips' products, add the bias and rectify. A residual layer adds its input."""
    strips, count, width = products.shape
    if len(bias) != strips * width or (residual and taps.shape[1] != 3 * len(bias)):
        raise ValueError("a layer's weights do not fit its output")
    rows = np.empty((count, len(bias)), np.float32)
    for row in range(count):
        output, centre = rows[row], taps[row, len(bias) :]
        for strip in range(strips):
            _copy(products[strip, row], output[strip * width :])
        for n in range(len(bias)):
            output[n] = max(output[n] + bias[n], np.float32(0))
        if residual:
            for n in range(len(bias)):
                output[n] += centre[n]
    return rows
