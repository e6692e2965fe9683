"""One vector of fixed size for a whole utterance."""

from collections.abc import Sequence

import numpy as np

from thinwire.stages.messages import Array, Block, End, Format, Message, Start
from thinwire.stages.parameters import param
from thinwire.stages.stage import FEATURE_KINDS, UtteranceStage


def segment_means(rows: Array, count: int) -> Array:
    """The means of `count` equal stretches. A row on a border is shared in proportion."""
    borders = np.linspace(0, len(rows), count + 1)
    covered = np.clip(borders[:, None] - np.arange(len(rows)), 0, 1)
    return np.asarray(np.diff(covered, axis=0) @ rows * (count / len(rows)))


class Segments(UtteranceStage, name="segments"):
    """Cut each utterance into equal segments, and give their means side by side as one row.

    That row is erased only if every frame was. The rate of one row a second is nominal.
    """

    reads = FEATURE_KINDS
    count: int = param(8, "How many segments.", low=1, high=200)

    def connect(self, source: Format) -> Format:
        return Format("features", 1.0, source.width * self.count, source.audio_rate_hz)

    def conclude(self, block: Block | None, start: Start, end: End) -> Sequence[Message]:
        if block is None:
            return [start, end]
        erased = None if block.erased is None else np.array([block.erased.all()])
        return [start, Block(segment_means(block.data, self.count).reshape(1, -1), erased), end]
