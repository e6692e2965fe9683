"""Averaging features over time."""

import numpy as np

from thinwire.stages.frontend.deltas import apply_kernels
from thinwire.stages.messages import Block, Format, join_blocks
from thinwire.stages.parameters import param
from thinwire.stages.stage import FEATURE_KINDS, Stage


class Smoother(Stage, name="smoother"):
    """Replace each frame by the mean of those around it, which evens out quantisation noise.

    An utterance's edge frames are repeated.
    """

    reads = FEATURE_KINDS
    span: int = param(1, "Frames on either side.", low=1, high=50)

    def connect(self, source: Format) -> Format:
        self._kernel = np.full((1, 2 * self.span + 1), 1 / (2 * self.span + 1))
        return source

    def start(self) -> None:
        self._held: Block | None = None

    def process(self, block: Block) -> Block:
        known = join_blocks([self._held or join_blocks([block.rows(0, 1)] * self.span), block])
        rows = apply_kernels(np.ascontiguousarray(known.data, float), self._kernel)
        self._held = known.rows(len(rows), None)
        return Block(rows, known.rows(self.span, self.span + len(rows)).erased)

    def flush(self) -> Block | None:
        if self._held is None:
            return None
        return self.process(join_blocks([self._held.rows(-1, None)] * self.span))
