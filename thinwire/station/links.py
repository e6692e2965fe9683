"""A station's link, on which confirmed delivery and the first datagram format are both heard.

Each datagram goes to confirmed delivery first. That knows its own by their tag, and leaves the rest
to the first format's server.
"""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

from thinwire.graphs.live.protocols import protocol_for
from thinwire.graphs.live.protocols.base import LinkProtocol
from thinwire.graphs.live.protocols.datagram import DatagramProtocol
from thinwire.graphs.live.service import Service
from thinwire.station.delivery import DeliveryStore
from thinwire.station.service import StationService
from thinwire.transports.carriers.base import Carrier, Peer
from thinwire.transports.confirmed.envelope import Envelope
from thinwire.transports.confirmed.link import Link
from thinwire.transports.confirmed.station import Station, StoreFailed
from thinwire.transports.datagram.server import DatagramServer
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.security import Security

_SETTLE_EVERY_S = 2.0


def station_protocol_for(
    url: str, security: Security, settings: LinkSettings | None = None, wait_s: float | None = None
) -> LinkProtocol:
    """As `protocol_for`, with confirmed delivery too wherever datagrams may be lost."""
    usual = protocol_for(url, security, settings, wait_s)
    if isinstance(usual, DatagramProtocol):
        return _BothFormats(usual.carrier, usual.settings, usual.wait_s)
    return usual


class _BothFormats(DatagramProtocol):
    def __init__(self, carrier: Carrier, settings: LinkSettings, wait_s: float) -> None:
        self._link = Link.of(carrier, settings)
        # The first format's server does not count its airtime, so under a duty cycle it is silent.
        silent = settings.one_way or settings.duty_cycle < 1
        super().__init__(carrier, replace(settings, one_way=silent), wait_s)

    @contextmanager
    def serving(self, service: Service) -> Iterator["_Server"]:  # type: ignore[override]
        assert isinstance(service, StationService)
        carrier, first_format = self.carrier, self.server_for(service)
        envelope = Envelope(carrier.security.shared, carrier.security.encrypt)
        carrier.listen()
        with closing(carrier):
            store = DeliveryStore(service, carrier.url, self.wait_s)
            find_codec, now_s = service.readers.codec_for, time.monotonic()
            confirmed = Station(store, self._link, envelope, find_codec, self.wait_s, now_s)
            yield _Server(confirmed, first_format, store)


class _Server:
    """The `ServerState` of both formats together."""

    def __init__(
        self, confirmed: Station, first_format: DatagramServer, store: DeliveryStore
    ) -> None:
        self._confirmed, self._first_format, self._store = confirmed, first_format, store
        self._settle_at, self._stopping = -math.inf, False

    @property
    def outbox(self) -> list[tuple[Peer, bytes]]:
        return self._first_format.outbox

    @outbox.setter
    def outbox(self, datagrams: list[tuple[Peer, bytes]]) -> None:
        self._first_format.outbox = datagrams

    @property
    def due_at(self) -> float:
        return min(self._confirmed.due_at, self._first_format.due_at)

    @property
    def stopped(self) -> bool:
        return self._first_format.stopped

    def receive(self, arrived: Iterable[tuple[Peer, bytes]]) -> None:
        for peer, data in arrived:
            if self._stopping or not self._confirmed.receive(peer, data, time.monotonic()):
                self._first_format.receive([(peer, data)])

    def step(self) -> None:
        self._first_format.step()
        self.outbox += self._confirmed.step(now_s := time.monotonic())
        if now_s >= self._settle_at and not self._stopping:
            self._settle_at = now_s + _SETTLE_EVERY_S
            with suppress(StoreFailed):
                self._store.settle_overdue()

    def unreachable(self, peer: Peer, reason: str) -> None:
        self._first_format.unreachable(peer, reason)

    def stop(self) -> None:
        """Unfinished confirmed messages stay as they are, since their senders will go on."""
        self._stopping = True
        self._first_format.stop()
