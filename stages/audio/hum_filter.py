"""Removing a DC offset and mains hum."""

import numpy as np

from thinwire.stages.audio.biquads import Cascade, dc_blocker, notch
from thinwire.stages.messages import Block, Format
from thinwire.stages.stage import Stage

_MAINS_HZ = (50, 60)
_DC_CUTOFF_HZ = 15.0
_NOTCH_WIDTH_HZ = 25.0  # No voice is this low, and a wide notch settles quickly.


class HumFilter(Stage, name="hum_filter"):
    """Remove a DC offset, and mains hum at 50 and 60 Hz.

    Speech passes almost as it was, so a model need not be trained anew. The hum's harmonics
    stay, as they lie among those of the voice.
    """

    reads = ("audio",)

    def connect(self, source: Format) -> Format:
        notches = [notch(hz, _NOTCH_WIDTH_HZ, source.rate_hz) for hz in _MAINS_HZ]
        self._sections = np.stack([dc_blocker(_DC_CUTOFF_HZ, source.rate_hz), *notches])
        return source

    def start(self) -> None:
        self._cascade = Cascade(self._sections)

    def process(self, block: Block) -> Block:
        samples = np.ascontiguousarray(block.data, np.float32)
        return Block(self._cascade.filter(samples), block.erased)
