"""Vector quantisation: the recogniser's side."""

import numpy as np

from thinwire.stages.codec.vq.codebook import Codebook
from thinwire.stages.errors import FormatError
from thinwire.stages.messages import Block, Format
from thinwire.stages.stage import Stage

_LARGEST_VALUE = 1e4  # A flipped bit can turn an unquantised float into any value.


class VqDecoder(Stage, name="vq_decoder"):
    """Look up the frames that codes stand for. Erased ones stay marked, for a concealer."""

    reads = ("codes",)

    def connect(self, source: Format) -> Format:
        if source.inner is None:
            raise FormatError("takes the codes of a vq_encoder")
        self._codebook = source.detail if isinstance(source.detail, Codebook) else None
        self._width = source.inner.width
        self._frames = round(source.inner.rate_hz / source.rate_hz)
        return source.inner

    def process(self, block: Block) -> Block:
        if self._codebook is None:
            floats = np.nan_to_num(block.data.astype(np.uint32).view(np.float32))
            vectors = floats.clip(-_LARGEST_VALUE, _LARGEST_VALUE).astype(np.float64)
        else:
            vectors = self._codebook.decode(block.data)
        erased = None if block.erased is None else block.erased.repeat(self._frames)
        return Block(vectors.reshape(-1, self._width), erased)
