"""The link as a process of its own, between handsets and a server."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial

from thinwire.graphs.live.simulation import Link, Simulator
from thinwire.graphs.runtime.plan import LINK_PART, Plan
from thinwire.stages.errors import GraphError, LinkError
from thinwire.stages.messages import End, EndOfStream, Message, Packet
from thinwire.transports.carriers.base import Carrier, Peer
from thinwire.transports.endpoints import Remote, ServerLoop
from thinwire.transports.limits import Limits
from thinwire.transports.session import wire
from thinwire.transports.session.description import outline_of
from thinwire.transports.session.server import Server, Session
from thinwire.transports.session.states import Event
from thinwire.transports.session.wire import Answered, Goodbye, Hello, Ping, Welcome, WireMessage
from thinwire.transports.waiting import Waitable

_CONNECT_S = 2.0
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
    """What all of a channel process's handsets share. `report` hears what the link did to each."""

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
            server = Server(partial(_RelaySession, self), limits, time.monotonic)
            yield ServerLoop({carrier: server}, self.watched)


class _RelaySession(Session):
    """Passes session messages both ways as they are, and the stream through the link part.

    Each handset gets a connection of its own, so that the server sees them apart.
    """

    def __init__(self, relay: Relay, server: Server, peer: Peer, hello: Hello) -> None:
        super().__init__(server, peer, hello)
        self._relay, self._claim = relay, relay.simulator.claim
        self._link: Link | None = None
        self._delayed: deque[tuple[float, Message]] = deque()
        self._speaking, self._unanswered, self._sent_s = False, 0, 0.0
        self._wants_clock, self._connect_by = False, server.clock() + _CONNECT_S
        self._upstream = relay.remote.connect()
        relay.watched[self._upstream] = partial(self.wake_at, 0)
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
            for arrival in self._link.push([message]) if self._link else [message]:
                delay_s = arrival.time_s - self._sent_s if isinstance(arrival, Packet) else 0.0
                self._delayed.append((now + delay_s, arrival))
        self._forward()

    def work(self) -> None:
        """Hand back the server's answers, and pass on the packets that are due."""
        upstream = self._upstream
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
        del self._relay.watched[self._upstream]
        self._upstream.close()
        if self._link:
            self._relay.report(self._link.report() or "a stream has ended")

    def _begin(self, welcome: Welcome) -> None:
        simulator, hello = self._relay.simulator, self.hello
        stream, self._wants_clock = outline_of(hello.description), welcome.wants_clock
        self._link = simulator.link(
            stream, hello.stream_number, hello.link_claim, welcome.link_claim
        )
        wants_clock = welcome.wants_clock or (self._link is not None and simulator.needs_clock)
        self.welcome(stream, Welcome(max(self._claim, welcome.link_claim), wants_clock))

    def _forward(self) -> None:
        now, due = self.server.clock(), list[Message]()
        while self._delayed and self._delayed[0][0] <= now:
            due.append(self._delayed.popleft()[1])
        if self._delayed:
            self.wake_at(self._delayed[0][0])
        self._pass_on(wire.with_clock(due) if self._wants_clock else due)
        if self.validator:
            self.advance(Event.MESSAGES_CAME)
            if not self._delayed:
                owed = self._speaking or self._unanswered > 0
                self.advance(Event.CAUGHT_UP if owed else Event.ALL_ANSWERED)
        held_bytes = self._upstream.backlog_bytes
        if held_bytes > _MAX_BACKLOG_BYTES or len(self._delayed) > _MAX_DELAYED_MESSAGES:
            raise LinkError("the handset sends more than the link can carry")

    def _pass_on(self, messages: Iterable[WireMessage]) -> None:
        for message in messages:
            self._upstream.send(wire.encode(message))
