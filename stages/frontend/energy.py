"""The loudness of each frame."""

import numpy as np

from thinwire.stages.frontend.spectral.spectra import floored_log
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.stage import Stage


def log_energy(frames: Array) -> Array:
    """The natural log of each row's sum of squares, as a column."""
    return floored_log(np.einsum("fn,fn->f", frames, frames))[:, None]


class Energy(Stage, name="energy"):
    """Give the natural log of each frame's sum of squares, for `concat` to add to features."""

    reads = ("frames",)

    def connect(self, source: Format) -> Format:
        return Format("features", source.rate_hz, 1, source.audio_rate_hz, energy=True)

    def process(self, block: Block) -> Block:
        return Block(log_energy(block.data), block.erased)
