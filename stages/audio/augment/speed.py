"""Playing audio faster or slower."""

import numpy as np
import soxr

from thinwire.stages.messages import Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage


class Speed(Stage, name="speed"):
    """Play audio at another speed, which moves its tempo, pitch and formants together."""

    reads = ("audio",)
    factor: float = param(1.0, "Above 1 is faster and higher.", low=0.5, high=2)

    def connect(self, source: Format) -> Format:
        self._rate_hz = source.rate_hz
        return source

    def start(self) -> None:
        self._converter = soxr.ResampleStream(
            self._rate_hz * self.factor, self._rate_hz, 1, dtype="float32", quality="MQ"
        )

    def process(self, block: Block) -> Block:
        return Block(self._converter.resample_chunk(np.ascontiguousarray(block.data, np.float32)))

    def flush(self) -> Block:
        return Block(self._converter.resample_chunk(np.zeros(0, np.float32), last=True))
