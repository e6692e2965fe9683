"""A louder or quieter recording."""

import numpy as np

from thinwire.stages.messages import Block
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage


class Gain(Stage, name="gain"):
    """Change the level as a recorder's knob would: the result clips, and has 16-bit steps."""

    reads = ("audio",)
    db: float = param(0.0, "The change.", low=-120, high=120)

    def process(self, block: Block) -> Block:
        steps = np.rint(block.data * (32768 * 10 ** (self.db / 20))).clip(-32768, 32767)
        return Block(np.asarray(steps / 32768, np.float32))
