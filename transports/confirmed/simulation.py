"""A station and its senders on one simulated radio channel, in simulated time.

A datagram is on the air for its airtime. It can be lost, copied and delayed, each at random. On a
half-duplex channel, datagrams that overlap destroy each other, as nobody listens before talking.
Either end can be restarted at any moment, and then has only what is in its store.
"""

import math
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from random import Random

from thinwire.transports.confirmed.envelope import Envelope
from thinwire.transports.confirmed.link import Link
from thinwire.transports.confirmed.memory import SenderMemory, StationMemory
from thinwire.transports.confirmed.sender import Sender
from thinwire.transports.confirmed.station import Station
from thinwire.transports.datagram.format import FindCodec

STATION = 0
"""Stands for the station where a sender would have its id."""


@dataclass(frozen=True)
class Channel:
    """What happens to datagrams, in either direction."""

    loss: float = 0.0
    copies: float = 0.0
    """The share of datagrams that come twice."""
    late: float = 0.0
    """The share of datagrams that are held up, each by up to `late_s`."""
    late_s: float = 0.0
    half_duplex: bool = False


@dataclass
class Transmission:
    """A datagram on the air. `source` is a sender's id or `STATION`."""

    source: int
    destination: int
    data: bytes
    start_s: float
    end_s: float
    collided: bool = False


@dataclass
class Simulation:
    """The same seed gives the same run."""

    link: Link
    channel: Channel
    envelope: Envelope
    find_codec: FindCodec
    seed: int = 0
    store: StationMemory = field(default_factory=StationMemory)
    wait_s: float = 30.0

    def __post_init__(self) -> None:
        self.now_s, self.random = 0.0, Random(self.seed)
        self.senders: dict[int, Sender] = {}
        self.stores: dict[int, SenderMemory] = {}
        self.sent: list[Transmission] = []
        self._on_air: list[Transmission] = []
        self._arrivals: list[tuple[float, int, Transmission]] = []
        self._order = count()
        self.start_station()

    @property
    def airtime_s(self) -> float:
        """Of everything that has been sent, in both directions."""
        return sum(sent.end_s - sent.start_s for sent in self.sent)

    def start_station(self, link: Link | None = None) -> None:
        """Start the station, or start it again."""
        self.station = Station(
            self.store, link or self.link, self.envelope, self.find_codec, self.wait_s, self.now_s
        )

    def start_sender(self, sender: int, link: Link | None = None, highest_codec: int = 0) -> Sender:
        """Start a sender, or start it again."""
        store = self.stores.setdefault(sender, SenderMemory())
        settings = link or self.link, self.envelope, self.random, self.now_s
        self.senders[sender] = Sender(sender, store, *settings, highest_codec=highest_codec)
        return self.senders[sender]

    def run(self, duration_s: float) -> None:
        """Let this much time pass."""
        until_s = self.now_s + duration_s
        while self.step(until_s):
            pass
        self.now_s = until_s

    def step(self, until_s: float = math.inf) -> bool:
        """Do the next thing that happens, if that is before this time."""
        sender = min(self.senders.values(), key=lambda one: one.due_at, default=None)
        arrives_at = self._arrivals[0][0] if self._arrivals else math.inf
        due_at = min(arrives_at, self.station.due_at, sender.due_at if sender else math.inf)
        if due_at >= until_s:
            return False
        self.now_s = max(self.now_s, due_at)
        if due_at == arrives_at:
            self._arrive(heappop(self._arrivals)[-1])
        elif sender and due_at == sender.due_at:
            if data := sender.next_datagram(self.now_s):
                self.transmit(sender.id, STATION, data)
        else:
            for peer, data in self.station.step(self.now_s):
                assert isinstance(peer, int)
                self.transmit(STATION, peer, data)
        return True

    def transmit(self, source: int, destination: int, data: bytes) -> None:
        """Put a datagram on the air now."""
        channel, random, now_s = self.channel, self.random, self.now_s
        sent = Transmission(
            source, destination, data, now_s, now_s + self.link.airtime_s(len(data))
        )
        self.sent.append(sent)
        self._on_air = [*(other for other in self._on_air if other.end_s > now_s), sent]
        if channel.half_duplex and len(self._on_air) > 1:
            for other in self._on_air:
                other.collided = True
        if random.random() >= channel.loss:
            for _ in range(1 + (random.random() < channel.copies)):
                late_s = random.uniform(0, channel.late_s) * (random.random() < channel.late)
                heappush(self._arrivals, (sent.end_s + late_s, next(self._order), sent))

    def _arrive(self, sent: Transmission) -> None:
        if sent.collided:
            return
        if sent.destination == STATION:
            self.station.receive(sent.source, sent.data, self.now_s)
        elif sender := self.senders.get(sent.destination):
            sender.receive(sent.data, self.now_s)
