"""What both ends of confirmed delivery know of their link, and keeping to its duty cycle."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from thinwire.stages.errors import LinkError
from thinwire.transports.carriers.base import Carrier
from thinwire.transports.confirmed.envelope import ENVELOPE_BYTES
from thinwire.transports.confirmed.payloads import MAX_PART_BYTES, MIN_MTU
from thinwire.transports.confirmed.repair import MAX_COVERED_BYTES, MAX_COVERED_PARTS, PARITY_BYTES
from thinwire.transports.datagram.settings import LinkSettings

_DELAYS_IN_A_WAIT = 10


@dataclass(frozen=True)
class Link:
    """One end's view of a link."""

    mtu: int
    airtime_s: Callable[[int], float]
    """How long a datagram of so many bytes is on the air."""
    delay_s: float
    """How long after a datagram has been sent its answer may take to begin."""
    duty_cycle: float = 1.0
    one_way: bool = False
    parity: int = 0
    """After how many parts a sender adds parity, or 0 for none."""

    def __post_init__(self) -> None:
        if self.mtu < (least := MIN_MTU + PARITY_BYTES * bool(self.parity)):
            raise LinkError(f"for confirmed delivery, --mtu must be at least {least}")
        if not 0 <= self.parity <= MAX_COVERED_PARTS:
            raise LinkError(f"for confirmed delivery, --parity can be at most {MAX_COVERED_PARTS}")

    @classmethod
    def of(cls, carrier: Carrier, settings: LinkSettings) -> "Link":
        """The link that a carrier and the user's settings describe."""
        return cls(
            settings.mtu or carrier.mtu,
            partial(replace(settings, duty_cycle=1.0).pause_s, carrier),
            carrier.wait_s / _DELAYS_IN_A_WAIT,
            settings.duty_cycle,
            settings.one_way or not carrier.two_way,
            settings.parity,
        )

    @property
    def payload_bytes(self) -> int:
        """The room inside an envelope."""
        return min(self.mtu - ENVELOPE_BYTES, MAX_PART_BYTES)

    @property
    def part_bytes(self) -> int:
        """The size to cut a new message's parts to, which leaves room for their parity."""
        if self.parity:
            return min(self.payload_bytes - PARITY_BYTES, MAX_COVERED_BYTES)
        return self.payload_bytes

    @property
    def answer_s(self) -> float:
        """How long after a datagram has been sent its answer may take to end."""
        return self.delay_s + self.airtime_s(self.mtu)


class Transmitter:
    """Says when the next datagram may leave.

    Each datagram is paid for with silence, so that the share of the time on the air is the duty
    cycle. With `saves_s`, up to so much earlier silence counts, and a burst need not be spread out.
    """

    def __init__(self, link: Link, paid_at: float, saves_s: float = 0.0) -> None:
        self._link, self._saves_s, self.paid_at = link, saves_s, paid_at
        # The law counts over an hour, so what can be saved up is taken off each hour's share.
        self._share = link.duty_cycle * (1 - saves_s / 3600) if link.duty_cycle < 1 else 1.0
        self.ends_at = -math.inf
        """When the latest datagram has left the air."""

    @property
    def free_at(self) -> float:
        """When the next datagram may begin."""
        return max(self.ends_at, self.paid_at)

    def send(self, size_bytes: int, now_s: float) -> None:
        """Count a datagram that begins now."""
        airtime_s = self._link.airtime_s(size_bytes)
        self.ends_at = now_s + airtime_s
        self.paid_at = max(self.paid_at, now_s - self._saves_s) + airtime_s / self._share
