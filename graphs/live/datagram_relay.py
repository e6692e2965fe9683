"""The link as a process of its own, between senders and a server that use datagrams."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from heapq import heappop, heappush
from itertools import count

from thinwire.graphs.live.relay import Relay
from thinwire.graphs.live.simulation import Link
from thinwire.stages.channel.packets import PacketFormat
from thinwire.stages.messages import End, Format, Message, Packet
from thinwire.transports.carriers.base import Carrier, Peer
from thinwire.transports.endpoints import ServerLoop
from thinwire.transports.limits import Limits

_MESSAGES = Format("packets", 1.0, detail=PacketFormat(frame_bits=8, packet_frames=0))
"""To the link part, a message is a packet in which it can find no frames."""
_SETTLE_S = 0.1
_MAX_DELAYED_MESSAGES = 1 << 16


@dataclass
class _Route:
    """One sender's way to the server. Each has a socket, so that the server sees them apart."""

    upstream: Carrier
    link: Link
    began_at: float
    used_at: float
    settled: bool = False


class DatagramRelay(Relay):
    """Damages and delays messages on their way to the server, and passes replies back unharmed."""

    @contextmanager
    def listening(self, carrier: Carrier, limits: Limits) -> Iterator[ServerLoop]:
        carrier.listen()
        with closing(carrier), closing(_Forwarder(self, limits, time.monotonic)) as forwarder:
            yield ServerLoop({carrier: forwarder}, self.watched)


class _Forwarder:
    def __init__(self, relay: Relay, limits: Limits, clock: Callable[[], float]) -> None:
        self._relay, self._limits, self._clock = relay, limits, clock
        self.outbox: list[tuple[Peer, bytes]] = []
        self.stopped = False
        self._routes: OrderedDict[Peer, _Route] = OrderedDict()
        self._delayed: list[tuple[float, int, Peer, bytes]] = []
        self._order = count()

    @property
    def due_at(self) -> float:
        return self._delayed[0][0] if self._delayed else math.inf

    def receive(self, arrived: Iterable[tuple[Peer, bytes]]) -> None:
        for peer, data in arrived:
            route = self._routes.get(peer) or self._open(peer)
            self._touch(peer)
            route.settled = False
            self._carry(peer, Packet(data, route.used_at - route.began_at))

    def step(self) -> None:
        now = self._clock()
        for peer, route in list(self._routes.items()):
            if not route.settled and now - route.used_at > _SETTLE_S:
                route.settled = True
                self._carry(peer, End())  # The link part holds a packet while another may pass it.
            elif now - route.used_at > self._limits.idle_s:
                self._close(peer)
        while self._delayed and self._delayed[0][0] <= now:
            _, _, peer, data = heappop(self._delayed)
            if peer in self._routes:
                self._routes[peer].upstream.send(data)

    def unreachable(self, peer: Peer, reason: str) -> None:
        """A reply that cannot be sent is lost, as any datagram may be."""

    def stop(self) -> None:
        self.stopped = True

    def close(self) -> None:
        for peer in list(self._routes):
            self._close(peer)

    def _open(self, peer: Peer) -> _Route:
        if len(self._routes) >= self._limits.handsets:
            self._close(next(iter(self._routes)))
        link, now = Link(self._relay.simulator, _MESSAGES, 0), self._clock()
        route = self._routes[peer] = _Route(self._relay.remote.connect(), link, now, now)
        self._relay.watched[route.upstream] = partial(self._pass_back, peer)
        return route

    def _touch(self, peer: Peer) -> None:
        self._routes[peer].used_at = self._clock()
        self._routes.move_to_end(peer)

    def _carry(self, peer: Peer, message: Message) -> None:
        route = self._routes[peer]
        for packet in route.link.push([message]):
            if isinstance(packet, Packet) and len(self._delayed) < _MAX_DELAYED_MESSAGES:
                due_at = route.began_at + packet.time_s
                heappush(self._delayed, (due_at, next(self._order), peer, packet.data))

    def _pass_back(self, peer: Peer) -> None:
        for _, data in self._routes[peer].upstream.receive():
            self._touch(peer)
            self.outbox.append((peer, data))

    def _close(self, peer: Peer) -> None:
        route = self._routes.pop(peer)
        del self._relay.watched[route.upstream]
        route.upstream.close()
        self._relay.report(route.link.report() or "a sender has gone quiet")
