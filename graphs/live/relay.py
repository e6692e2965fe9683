"""The link as a process of its own, between handsets and a server: `thinwire channel`.

Each handset gets a *route*: a connection of its own to the server, so that the server can tell the
handsets apart, and a `Link` that damages what it sends. The link says when each packet would
arrive, and the route holds the packet until then. Replies come back unharmed and at once.

The two protocols differ only in when a route opens and closes. A session has a hello and a goodbye.
A sender of datagrams has neither, so its route opens with its first datagram, and closes when it
has been idle for long or when its place is needed.
"""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial

from thinwire.graphs.live.simulation import Simulator
from thinwire.graphs.runtime.link import DATAGRAMS, Link
from thinwire.graphs.runtime.plan import LINK_PART, Plan
from thinwire.stages.channel.delay_queue import DelayQueue
from thinwire.stages.errors import GraphError, LinkError
from thinwire.stages.messages import End, EndOfStream, Message, Packet
from thinwire.transports.carriers.base import Carrier, Peer
from thinwire.transports.endpoints import Remote, ServerLoop
from thinwire.transports.limits import Limits
from thinwire.transports.session import wire
from thinwire.transports.session.server import Server, Session
from thinwire.transports.session.states import Event
from thinwire.transports.session.wire import Answered, Goodbye, Hello, Ping, Welcome, WireMessage
from thinwire.transports.waiting import Waitable

_CONNECT_S = 2.0
_BURST_END_S = 0.1
"""The pause after which a sender's burst of datagrams is taken to be over."""
_MAX_BACKLOG_BYTES = 1 << 24
_MAX_DELAYED_MESSAGES = 1 << 16


def require_link(plan: Plan) -> None:
    """Refuse a graph that gives a channel process nothing to run."""
    if not plan.between(*plan.cuts):
        raise GraphError(
            f"{plan.spec.name} needs a part called '{LINK_PART}' between two others, "
            "whose output has the format of its input"
        )


class Relay:
    """What all of a channel process's handsets share. `report` is told the damage to each."""

    def __init__(self, plan: Plan, remote: Remote, report: Callable[[str], None]) -> None:
        require_link(plan)
        self.simulator, self.remote, self.report = Simulator(plan), remote, report
        self.simulator.claim += 1
        self.watched: dict[Waitable, Callable[[], None]] = {}
        remote.connect().close()  # This refuses a wrong address before any handset comes.

    @contextmanager
    def listening(self, carrier: Carrier, limits: Limits) -> Iterator[ServerLoop]:
        """Open the carrier, and give what serves handsets on it."""
        carrier.listen()
        with closing(carrier):
            if carrier.reliable:
                server = Server(partial(_RelaySession, self), limits, time.monotonic)
                yield ServerLoop({carrier: server}, self.watched)
            else:
                with closing(_DatagramForwarder(self, limits, time.monotonic)) as forwarder:
                    yield ServerLoop({carrier: forwarder}, self.watched)


class _Route:
    """One handset's way to the server. With `in_order`, messages keep the link's order."""

    def __init__(self, relay: Relay, on_reply: Callable[[], None], in_order: bool) -> None:
        self._relay, self._in_order, self._latest_due_at = relay, in_order, 0.0
        self.link: Link | None = None
        """None until the stream's format is known, and if another process simulates the link."""
        self.delayed = DelayQueue[Message]()
        self.upstream = relay.remote.connect()
        relay.watched[self.upstream] = on_reply

    def carry(self, message: Message, now: float, stream_time_s: float) -> None:
        """Damage a message and queue what is left. `stream_time_s` is now in packet time."""
        for arrival in self.link.push([message]) if self.link else [message]:
            due_at = now + (arrival.time_s - stream_time_s if isinstance(arrival, Packet) else 0.0)
            self._latest_due_at = max(self._latest_due_at, due_at)
            self.delayed.put(self._latest_due_at if self._in_order else due_at, arrival)

    def close(self, default_report: str) -> None:
        """Hang up, and report what the link did."""
        del self._relay.watched[self.upstream]
        self.upstream.close()
        if self.link:
            self._relay.report(self.link.report() or default_report)


class _RelaySession(Session):
    """Passes the stream through a route, and the session's own messages both ways as they are."""

    def __init__(self, relay: Relay, server: Server, peer: Peer, hello: Hello) -> None:
        super().__init__(server, peer, hello)
        self._relay, self._claim = relay, relay.simulator.claim
        self._speaking, self._unanswered, self._sent_s = False, 0, 0.0
        self._wants_clock, self._connect_by = False, server.clock() + _CONNECT_S
        self._route = _Route(relay, partial(self.wake_at, 0), in_order=True)
        self._pass_on([replace(hello, link_claim=max(hello.link_claim, self._claim))])
        self.wake_at(self._connect_by)

    def take(self, messages: Sequence[Message]) -> None:
        """Damage what the handset sent, and keep each packet for as long as it is delayed."""
        if self.validator and not messages:  # The handset pings so as not to be dropped as idle.
            self._pass_on([Ping()])
        now = self.server.clock()
        for message in messages:
            self._speaking = not isinstance(message, End | EndOfStream)
            self._unanswered += not self._speaking
            if isinstance(message, Packet):
                self._sent_s = message.time_s
            self._route.carry(message, now, self._sent_s)
        self._forward()

    def work(self) -> None:
        """Hand back the server's answers, and pass on the packets that are due."""
        upstream = self._route.upstream
        for answer in (wire.decode(data) for _, data in upstream.receive()):
            if isinstance(answer, Welcome):
                self._begin(answer)
            elif answer is not None and answer != Ping():
                self.reply(answer)
                self.heard_at = self.server.clock()  # Waiting for the server is not being idle.
                self._unanswered -= isinstance(answer, Answered)
                if isinstance(answer, EndOfStream | Goodbye):
                    self.advance(Event.STREAM_ENDED)
                    return
        if upstream.lost or (not upstream.reached and self.server.clock() >= self._connect_by):
            # The handset keeps trying, and it alone knows what to send again.
            self.reply(Goodbye(f"the channel cannot reach {upstream.url}", retry=True))
            self.advance(Event.STREAM_ENDED)
        else:
            self._forward()
            self.wake_at(math.inf if upstream.reached else self._connect_by)

    def close(self, goodbye: Goodbye | None) -> None:
        super().close(goodbye)
        self._pass_on([goodbye] if goodbye else [])
        self._route.close("a stream has ended")

    def _begin(self, welcome: Welcome) -> None:
        simulator, hello = self._relay.simulator, self.hello
        stream, self._wants_clock = simulator.format_for(hello.description), welcome.wants_clock
        link = self._route.link = simulator.link(
            stream, hello.stream_number, hello.link_claim, welcome.link_claim
        )
        wants_clock = welcome.wants_clock or (link is not None and simulator.needs_clock)
        self.welcome(stream, Welcome(max(self._claim, welcome.link_claim), wants_clock))

    def _forward(self) -> None:
        delayed = self._route.delayed
        due = delayed.take_due(self.server.clock())
        self.wake_at(delayed.next_due_s)
        self._pass_on(wire.with_clock(due) if self._wants_clock else due)
        if self.validator:
            self.advance(Event.MESSAGES_CAME)
            if not delayed:
                owed = self._speaking or self._unanswered > 0
                self.advance(Event.CAUGHT_UP if owed else Event.ALL_ANSWERED)
        held_bytes = self._route.upstream.backlog_bytes
        if held_bytes > _MAX_BACKLOG_BYTES or len(delayed) > _MAX_DELAYED_MESSAGES:
            raise LinkError("the handset sends more than the link can carry")

    def _pass_on(self, messages: Iterable[WireMessage]) -> None:
        for message in messages:
            self._route.upstream.send(wire.encode(message))


@dataclass
class _Sender:
    route: _Route
    began_at: float
    used_at: float
    in_burst: bool = False


class _DatagramForwarder:
    """Passes each sender's datagrams through a route. It never reads them, so it needs no key."""

    def __init__(self, relay: Relay, limits: Limits, clock: Callable[[], float]) -> None:
        self._relay, self._limits, self._clock = relay, limits, clock
        self.outbox: list[tuple[Peer, bytes]] = []
        self.stopped = False
        self._senders: OrderedDict[Peer, _Sender] = OrderedDict()
        """The one that has been idle the longest comes first."""

    @property
    def due_at(self) -> float:
        return min((s.route.delayed.next_due_s for s in self._senders.values()), default=math.inf)

    def receive(self, arrived: Iterable[tuple[Peer, bytes]]) -> None:
        room = _MAX_DELAYED_MESSAGES - sum(len(s.route.delayed) for s in self._senders.values())
        for count, (peer, data) in enumerate(arrived):
            sender = self._senders.get(peer) or self._open(peer)
            self._note_use(peer)
            if count < room:
                now, stream_time_s = sender.used_at, sender.used_at - sender.began_at
                sender.route.carry(Packet(data, stream_time_s), now, stream_time_s)
                sender.in_burst = True

    def step(self) -> None:
        now = self._clock()
        for peer, sender in list(self._senders.items()):
            route, idle_s = sender.route, now - sender.used_at
            if sender.in_burst and idle_s > _BURST_END_S:
                # The link holds a packet back while a later one could overtake it. End frees it.
                route.carry(End(), now, now - sender.began_at)
                sender.in_burst = False
            for message in route.delayed.take_due(now):
                if isinstance(message, Packet):
                    route.upstream.send(message.data)
            if idle_s > self._limits.idle_s:
                self._close(peer)

    def unreachable(self, peer: Peer, reason: str) -> None:
        """A reply that cannot be sent is lost, as any datagram may be."""

    def stop(self) -> None:
        self.stopped = True

    def close(self) -> None:
        for peer in list(self._senders):
            self._close(peer)

    def _open(self, peer: Peer) -> _Sender:
        if len(self._senders) >= self._limits.handsets:
            self._close(next(iter(self._senders)))
        simulator, now = self._relay.simulator, self._clock()
        route = _Route(self._relay, partial(self._pass_back, peer), in_order=False)
        sender = self._senders[peer] = _Sender(route, now, now)
        route.link = Link(simulator.plan, simulator.nodes, DATAGRAMS, stream_number=0)
        return sender

    def _note_use(self, peer: Peer) -> None:
        self._senders[peer].used_at = self._clock()
        self._senders.move_to_end(peer)

    def _pass_back(self, peer: Peer) -> None:
        for _, data in self._senders[peer].route.upstream.receive():
            self._note_use(peer)
            self.outbox.append((peer, data))

    def _close(self, peer: Peer) -> None:
        self._senders.pop(peer).route.close("a sender has gone quiet")
