"""What files and datagrams need to know of a codec."""

from dataclasses import dataclass, field
from itertools import accumulate

from thinwire.stages.codec.variable_rate_code import VariableRateCode
from thinwire.stages.errors import GraphError


@dataclass(frozen=True)
class Codec:
    """A codec at all of its bit rates."""

    name: str
    """Such as `digits-1`. A user's own codec is named after its fingerprint."""
    number: int | None
    """The short id of a shipped codec."""
    fingerprint: bytes
    """The SHA-256 of the stages and weights that turn an utterance's samples into bits."""
    tag: bytes
    """The four bytes that mark its `.tw` files."""
    frame_rate_hz: float
    bits: tuple[int, ...]
    """The bits in each column at the highest rate."""
    frame_sizes: tuple[int, ...]
    """The bits in a frame at each rate, from the lowest up. At a variable rate, they are means."""
    code: VariableRateCode | None = field(default=None, compare=False)
    """How a variable-rate codec's frames become bytes. Without it, frames are sent as they are,
    and each lower rate is the first columns of the highest."""

    @property
    def bit_rates(self) -> tuple[float, ...]:
        """Each rate in bit/s, from the lowest up."""
        return tuple(size * self.frame_rate_hz for size in self.frame_sizes)

    def frame_bits(self, bit_rate: float) -> int:
        """The size of a frame at this rate, or `GraphError` with the rates that there are."""
        for size, rate in zip(self.frame_sizes, self.bit_rates, strict=True):
            if abs(rate - bit_rate) < 0.5:
                return size
        rates = ", ".join(f"{rate:g}" for rate in self.bit_rates)
        raise GraphError(f"the codec {self.name} runs at {rates} bit/s, not at {bit_rate:g}")

    def columns(self, frame_bits: int) -> tuple[int, ...]:
        """The bits in each column that lies wholly within a frame of this size."""
        return self.bits[: sum(end <= frame_bits for end in accumulate(self.bits))]
