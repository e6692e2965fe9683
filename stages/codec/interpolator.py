"""Raising the frame rate."""

from dataclasses import replace

import numpy as np

from thinwire.stages.messages import Block, Format, join_blocks
from thinwire.stages.parameters import param
from thinwire.stages.stage import FEATURE_KINDS, Stage


class Interpolator(Stage, name="interpolator"):
    """Put frames on a straight line between each two. The last frame is repeated."""

    reads = FEATURE_KINDS
    factor: int = param(2, "Frames out for each frame in.", low=1, high=16)

    def connect(self, source: Format) -> Format:
        self._width = source.width
        self._shares = np.arange(self.factor)[:, None] / self.factor
        return replace(source, rate_hz=source.rate_hz * self.factor)

    def start(self) -> None:
        self._last = Block(np.zeros((0, self._width)))

    def process(self, block: Block) -> Block:
        known = join_blocks([self._last, block])
        self._last = known.rows(-1, None)
        before, after = known.data[:-1, None], known.data[1:, None]
        rows = (before + self._shares * (after - before)).reshape(-1, self._width)
        return Block(rows, None if known.erased is None else known.erased[:-1].repeat(self.factor))

    def flush(self) -> Block:
        return self.process(self._last)
