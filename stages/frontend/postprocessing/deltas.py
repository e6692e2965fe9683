"""How features change over time.

One frame shows a spectrum but not where it is heading, and many consonants are known mainly by that
movement. A delta is the slope of a feature over a few frames, and a delta-delta is the slope of
that. Each is a fixed weighted sum of the neighbouring frames, and those weights are its kernel.
"""

from typing import Literal, TypeAlias

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.errors import ParameterError
from thinwire.stages.frontend.postprocessing.neighbours import Neighbours
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import FEATURE_KINDS, Stage

DeltaMethod: TypeAlias = Literal["regression", "difference", "polynomial"]


def delta_kernels(method: DeltaMethod, order: int, span: int) -> Array:
    """Weights of the frames around a centre: a row for the frame itself, then one per order."""
    x = np.arange(-span, span + 1.0)
    if method == "polynomial":
        squared = len(x) ** 2
        orthogonal = [x, x**2 - (squared - 1) / 12, x**3 - (3 * squared - 7) / 20 * x]
        return np.array([x == 0, *(p / (p @ p) for p in orthogonal[:order])])
    slope = x / (x @ x) if method == "regression" else np.sign(x) * (np.abs(x) == span)
    kernels = [np.ones(1)]
    for _ in range(order):
        kernels.append(np.convolve(kernels[-1], slope))
    return np.array([np.pad(kernel, (order - n) * span) for n, kernel in enumerate(kernels)])


@compiled
def apply_kernels(rows: Array, kernels: Array) -> Array:
    """Each kernel's weighted sum, side by side, wherever the kernels fit wholly within the rows."""
    width, length = rows.shape[1], kernels.shape[1]
    output = np.zeros((max(len(rows) - length + 1, 0), len(kernels) * width))
    for row in range(len(output)):
        for n in range(len(kernels)):
            sums = output[row, n * width :]
            for tap in range(length):
                if kernels[n, tap]:
                    for column in range(width):
                        sums[column] += kernels[n, tap] * rows[row + tap, column]
    return output


class KernelStage(Stage):
    """A stage that gives weighted sums of each frame's neighbours. `connect` sets `_kernels`."""

    reads = FEATURE_KINDS

    def start(self) -> None:
        self._kernels: Array
        self._neighbours = Neighbours(self._kernels.shape[1] // 2)

    def process(self, block: Block) -> Block:
        known, ready = self._neighbours.push(block)
        rows = apply_kernels(np.ascontiguousarray(known.data, float), self._kernels)
        return Block(rows, ready.erased)

    def flush(self) -> Block | None:
        padding = self._neighbours.padding()
        return padding and self.process(padding)


class Deltas(KernelStage, name="deltas"):
    """Add time derivatives: all the static values, then all their deltas, and so on.

    `regression` is the least-squares slope and `difference` is x[t + span] - x[t - span]; each is
    applied again for the next order. `polynomial` fits orthogonal polynomials of every order to
    one window. An utterance's edge frames are repeated. The energy is no longer the last column
    afterwards, so stages that need it come first.
    """

    order: int = param(2, "1 adds deltas, 2 delta-deltas too, 3 a third derivative.", low=1, high=3)
    span: int = param(2, "Frames on either side.", low=1, high=50)
    method: DeltaMethod = param("regression", "How a derivative is estimated.")
    static: bool = param(True, "Keep the input's own values, in front.")

    def connect(self, source: Format) -> Format:
        if self.method == "polynomial" and self.order > 2 * self.span:
            raise ParameterError({"span": "a third-order polynomial needs 2 or more"})
        self._kernels = delta_kernels(self.method, self.order, self.span)[int(not self.static) :]
        width = source.width * len(self._kernels)
        return Format("features", source.rate_hz, width, source.audio_rate_hz)
