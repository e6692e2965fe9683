"""Balancing the energy against the other coefficients."""

from thinwire.stages.errors import FormatError
from thinwire.stages.messages import Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import FEATURE_KINDS, Stage


class EnergyWeight(Stage, name="energy_weight"):
    """Scale the energy column, which would otherwise outweigh all cepstra in a distance."""

    reads = FEATURE_KINDS
    factor: float = param(0.3, "What it is multiplied by.", low=0, high=100)

    def connect(self, source: Format) -> Format:
        if not source.energy:
            raise FormatError("needs an energy column")
        return source

    def process(self, block: Block) -> Block:
        rows = block.data.astype(float)
        rows[:, -1] *= self.factor
        return Block(rows, block.erased)
