"""What a user can choose for a link that may lose datagrams."""

from dataclasses import dataclass

from thinwire.stages.errors import LinkError
from thinwire.transports.carriers.base import Carrier
from thinwire.transports.datagram.envelope import Envelope

SMALLEST_DATAGRAM_BYTES = 11


@dataclass(frozen=True)
class LinkSettings:
    """None leaves a value to the carrier."""

    mtu: int | None = None
    parity: int = 0
    one_way: bool = False
    pace: float | None = None
    """The line's bit/s."""
    duty_cycle: float = 1.0

    def datagram_bytes(self, carrier: Carrier, envelope: Envelope) -> int:
        """The room for a datagram inside its envelope."""
        room = (self.mtu or carrier.mtu) - envelope.overhead_bytes
        if room < SMALLEST_DATAGRAM_BYTES:
            least = SMALLEST_DATAGRAM_BYTES + envelope.overhead_bytes
            added = "the key's fields" if carrier.security.shared else "an address and a checksum"
            raise LinkError(f"with {added}, --mtu must be at least {least} on this link")
        return room

    def pause_s(self, carrier: Carrier, size_bytes: int) -> float:
        """From the start of a datagram to the earliest start of the next."""
        airtime_s = 8 * (size_bytes + carrier.header_bytes) / (self.pace or carrier.bit_rate)
        return airtime_s / self.duty_cycle
