"""The interface that every carrier implements."""

import logging
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import ClassVar, TypeAlias

from thinwire.transports.security import Security

Peer: TypeAlias = Hashable
"""Whatever a carrier tells senders apart by, and can send a reply to."""

CONNECTION_LOST = "the connection was lost"
REGISTERED: dict[str, type["Carrier"]] = {}


class Carrier:
    """Moves datagrams. `class Mine(Carrier, schemes=["mine"])` handles `mine://` URLs.

    A datagram is some bytes that arrive together or not at all. On a reliable carrier, each is one
    message of the session protocol.

    Once it is open, no method may block. Faults that a user can put right raise `LinkError`.
    """

    reliable: ClassVar[bool] = False
    """Whether it has connections that deliver all in order, as the session protocol needs."""
    wait_s = 10.0
    """How long an unfinished utterance may be silent before the rest counts as lost."""
    mtu = 51
    """The size of a datagram unless the user gives another."""
    bit_rate = 64_000.0
    """How fast a handset sends unless the user says otherwise."""
    has_checksum = has_addresses = True
    """Whether it drops damaged datagrams, and tells senders apart. Thinwire adds what it lacks."""
    keeps_name = True
    """Whether a handset that starts again is the same sender to a server."""
    two_way = True
    """Whether a server should send results back."""
    header_bytes = shortest_bytes = 0
    """What it adds to a datagram on the air, and the least that a datagram must have."""
    pending = False
    """Whether `receive` has work although no file descriptor is readable."""
    backlog_bytes = 0
    """Roughly the memory in datagrams that were sent and have not yet left."""
    outages = 0
    """How often it has stopped working."""
    reached = lost = False
    """Whether a reliable carrier's connection was made, and whether it has broken since."""

    def __init_subclass__(cls, schemes: Sequence[str] = ()) -> None:
        REGISTERED.update(dict.fromkeys(schemes, cls))

    def __init__(self, url: str, security: Security) -> None:
        """Check the URL, and open nothing yet."""
        self.url, self.security = url, security
        self.dropped = Counter[str]()
        """How many datagrams or callers were turned down, by reason."""
        self.failure = ""
        """What is wrong at present. Clear it once the carrier works again."""

    def listen(self) -> None:
        """Open the server's end. If it picks a port, it puts that in `url`."""
        self.connect()

    def connect(self) -> None:
        """Open a handset's end."""
        raise NotImplementedError

    def send(self, data: bytes, peer: Peer = None) -> None:
        """Send one datagram. A server names the peer that it answers."""
        raise NotImplementedError

    def receive(self) -> Iterable[tuple[Peer, bytes]]:
        """The datagrams that have arrived, each with its sender."""
        raise NotImplementedError

    def stop_receiving(self) -> None:
        """Leave further datagrams for the next server, if the carrier can hold them."""

    def name_of(self, peer: Peer) -> str:
        """What to call a sender in results."""
        return str(peer)

    def publish(self, record: str) -> None:
        """Pass a server's result, as a line of JSON, to others who use this carrier."""

    def note_failure(self, why: str) -> None:
        """Log one line for an outage, however many attempts it outlasts."""
        if not self.failure:
            self.outages += 1
            logging.getLogger(__name__).warning("%s: %s", self.url, why)
        self.failure = why

    def filenos(self) -> Sequence[int]:
        """File descriptors that are readable when `receive` has work. With none, it is polled."""
        return ()

    def close(self) -> None:
        """Give what was sent a moment to leave, and free everything."""
