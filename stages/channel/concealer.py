"""Standing in for erased frames."""

from itertools import pairwise
from typing import Literal

import numpy as np

from thinwire.stages.frontend.spectral.spectra import NEPERS_PER_DB
from thinwire.stages.messages import Array, Block, Format, join_blocks
from thinwire.stages.parameters import param
from thinwire.stages.stage import FEATURE_KINDS, Stage


class Concealer(Stage, name="concealer"):
    """Fill or drop erased frames. Filled ones stay marked, for stages that can use that.

    `interpolate` draws a line across the gap, and so waits for the frame after it. `repeat` holds
    the last good frame. Kim and Cox's `extrapolate` lets that frame drift to the utterance's mean
    so far and fade; their `delete` drops the gap, which moves later words earlier. A gap at the
    start takes the first good frame, and an utterance with no good frame comes out empty.
    """

    reads = FEATURE_KINDS
    method: Literal["interpolate", "repeat", "extrapolate", "delete"] = param(
        "interpolate", "What to do about a gap."
    )
    forgetting: float = param(0.9, "Extrapolate: the share kept each frame.", low=0, high=1)
    fade_db: float = param(1.0, "Extrapolate: the energy lost each frame.", low=0, high=20)

    def connect(self, source: Format) -> Format:
        self._energy = source.energy
        return source

    def start(self) -> None:
        self._last: Array | None = None
        self._gap = 0  # This counts the erased frames since the last good one.
        self._filled = 0  # This counts how many of them have been filled and passed on.
        self._sum: Array | float = 0.0
        self._count = 0

    def process(self, block: Block) -> Block | None:
        if block.erased is None and not self._gap:
            self._remember(block.data)
            return block
        erased = block.erased_rows()
        if self.method == "delete":
            return Block(block.data[~erased])
        edges = [0, *(np.flatnonzero(np.diff(erased)) + 1).tolist(), len(erased)]
        output = []
        for first, stop in pairwise(edges):
            if erased[first]:
                self._gap += stop - first
                if self.method != "interpolate":
                    output.append(self._fill(None))
            else:
                output += [self._fill(block.data[first]), Block(block.data[first:stop])]
                self._gap = self._filled = 0
                self._remember(block.data[first:stop])
        blocks = [block for block in output if block is not None]
        return join_blocks(blocks) if blocks else None

    def flush(self) -> Block | None:
        return self._fill(None)

    def _remember(self, rows: Array) -> None:
        self._last = rows[-1]
        if self.method == "extrapolate":
            self._sum = self._sum + rows.sum(axis=0)
            self._count += len(rows)

    def _fill(self, following: Array | None) -> Block | None:
        """Rows for the rest of the gap, or None while no good frame is known to fill it from."""
        anchor = following if self._last is None else self._last
        if anchor is None or self._filled == self._gap:
            return None
        steps = np.arange(self._filled + 1, self._gap + 1)[:, None]
        self._filled = self._gap
        if self.method == "interpolate" and following is not None:
            rows = anchor + (following - anchor) * steps / (self._gap + 1)
        elif self.method == "extrapolate" and self._count:
            mean = self._sum / self._count
            rows = mean + (anchor - mean) * self.forgetting**steps
            if self._energy:
                rows[:, -1] = anchor[-1] - self.fade_db * NEPERS_PER_DB * steps[:, 0]
        else:
            rows = np.tile(anchor, (len(steps), 1))
        return Block(rows, np.ones(len(rows), bool))
