"""Running a time-delay neural network (TDNN) on a stream, with numpy and numba but without torch.

A TDNN is a stack of convolutions over time. Each layer computes a row from three rows of the layer
below: the one at the same time, and those `dilation` rows before and after it. It multiplies them
by its weights, adds a bias, and sets negative values to zero. Every layer but the first also adds
its own input. The dilations add up, so a few layers see a long stretch of speech.

An output needs some later input, so on a stream each layer holds back its last rows until more
arrive. Zeros stand for the rows before and after the utterance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from thinwire.stages.compiled import cache_aligned, compiled
from thinwire.stages.messages import Array, Block, End, Message
from thinwire.stages.stage import Learned, Stage

BLANK = "<blank>"

_STRIP_WIDTH = 64


def stack_frames(frames: Array, count: int) -> Array:
    """Rows of so many frames side by side, the last frame repeated to fill its row."""
    if missing := -len(frames) % count:
        frames = np.concatenate([frames, frames[[-1] * missing]])
    return frames.reshape(-1, count * frames.shape[1])


@dataclass(frozen=True)
class Layer:
    """A convolution over the rows `dilation` before, at and `dilation` after each row."""

    strips: Array
    """The weights, shape (strips, inputs, outputs of a strip)."""
    bias: Array
    dilation: int

    @property
    def width(self) -> int:
        """Values in a row of its input."""
        return int(self.strips.shape[1]) // 3


class TdnnWeights:
    """A trained network, shared by all streams."""

    def __init__(self, arrays: Learned) -> None:
        def single(name: str) -> Array:
            return np.ascontiguousarray(arrays[name], np.float32)

        self.layers = [
            Layer(_in_strips(single(f"weights_{depth}")), single(f"bias_{depth}"), dilation)
            for depth, dilation in enumerate(arrays["dilations"].tolist())
        ]
        self.output_weights, self.output_bias = single("output_weights"), single("output_bias")
        self.reach = sum(layer.dilation for layer in self.layers)
        """How many rows an output looks ahead."""


def _in_strips(weights: Array) -> Array:
    """A matrix as strips of columns.

    BLAS multiplies by a small matrix in place, but first copies a large one into its own layout,
    which for the few rows of a word takes longer than the product does.
    """
    inputs, outputs = weights.shape
    width = outputs if outputs % _STRIP_WIDTH else _STRIP_WIDTH
    return cache_aligned(weights.reshape(inputs, -1, width).swapaxes(0, 1))


class TdnnStream:
    """One utterance. Each layer keeps just the rows that its next outputs will need."""

    def __init__(self, weights: TdnnWeights, frames_per_row: int = 1) -> None:
        self._weights, self._frames_per_row = weights, frames_per_row
        self._held = [np.zeros((lay.dilation, lay.width), np.float32) for lay in weights.layers]
        self._waiting: list[Array] = [np.zeros((0, weights.layers[0].width // frames_per_row))]
        self._frames_seen = 0

    def hold(self, frames: Array) -> None:
        """Keep frames for the next `push` or `finish`."""
        self._waiting.append(frames)
        self._frames_seen += len(frames)

    def push(self, frames: Array) -> Array:
        """The output rows whose context is now complete."""
        self.hold(frames)
        if self._frames_seen // self._frames_per_row <= self._weights.reach:
            return np.zeros((0, len(self._weights.output_bias)), np.float32)
        return self._run(last=False)

    def finish(self) -> Array:
        """All the output rows that remain."""
        return self._run(last=True)

    def _run(self, last: bool) -> Array:
        frames = np.concatenate(self._waiting, dtype=np.float32)
        whole = len(frames) - (0 if last else len(frames) % self._frames_per_row)
        rows, self._waiting = stack_frames(frames[:whole], self._frames_per_row), [frames[whole:]]
        for depth, layer in enumerate(self._weights.layers):
            taps, self._held[depth] = _gather_taps(self._held[depth], rows, layer.dilation, last)
            rows = _activate(taps @ layer.strips, layer.bias, taps, depth > 0)
        return np.asarray(rows @ self._weights.output_weights + self._weights.output_bias)


class TdnnStage(Stage):
    """A stage that is a network."""

    def _new_stream(self) -> TdnnStream:
        raise NotImplementedError

    def _to_inputs(self, block: Block) -> Array:
        raise NotImplementedError

    def _from_outputs(self, rows: Array) -> Block:
        raise NotImplementedError

    def start(self) -> None:
        self._stream = self._new_stream()

    def process(self, block: Block) -> Block | None:
        rows = self._stream.push(self._to_inputs(block))
        return self._from_outputs(rows) if len(rows) else None

    def flush(self) -> Block:
        return self._from_outputs(self._stream.finish())

    def accept_all(self, messages: Sequence[Message]) -> list[Message]:
        """Take messages, and hold a block that comes just before an end until the flush.

        That saves a pass through the network, and each pass reads all the weights from memory.
        """
        output: list[Message] = []
        for message, following in zip_longest(messages, messages[1:]):
            if isinstance(message, Block) and isinstance(following, End):
                self._stream.hold(self._to_inputs(message))
            else:
                output += self.accept(message)
        return output


@compiled
def _gather_taps(held: Array, rows: Array, dilation: int, last: bool) -> tuple[Array, Array]:
    """Put each row side by side with those `dilation` before and after it.

    Also give the rows that the next call will need.
    """
    width = held.shape[1]
    if rows.shape[1] != width:
        raise ValueError("a layer's weights do not fit its input")
    known = np.zeros((len(held) + len(rows) + dilation * last, width), np.float32)
    _copy(held.ravel(), known.ravel())
    _copy(rows.ravel(), known[len(held) :].ravel())
    taps = np.empty((max(len(known) - 2 * dilation, 0), 3 * width), np.float32)
    for row in range(len(taps)):
        for tap in range(3):
            _copy(known[row + tap * dilation], taps[row, tap * width :])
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
