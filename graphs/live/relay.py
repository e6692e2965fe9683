"""The link as a process of its own, between handsets and a server."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from thinwire.graphs.live.roles import Link, Roles, needs_clock
from thinwire.graphs.live.terms import Intake, outline_of
from thinwire.stages.errors import LinkError
from thinwire.stages.messages import End, EndOfStream, Message, Packet
from thinwire.transports.addresses import check_connectable
from thinwire.transports.keys import Security
from thinwire.transports.sockets import Connection, Socket
from thinwire.transports.switchboard import Reply
from thinwire.transports.wire import (
    Answered,
    Goodbye,
    Hello,
    Ping,
    Welcome,
    WireMessage,
    with_clock,
)

_CONNECT_S = 2.0
_MAX_BACKLOG_BYTES = 1 << 24
_MAX_DELAYED_MESSAGES = 1 << 16


@dataclass(frozen=True)
class Relay:
    """What all of a channel process's handsets share."""

    roles: Roles
    server_url: str
    security: Security
    report: Callable[[str], None]
    """Told what the link did to each stream."""

    def __post_init__(self) -> None:
        self.roles.require_link()
        check_connectable(self.server_url)

    def open_session(self, hello: Hello, reply: Reply) -> "RelaySession":
        """Each handset gets a connection of its own, so the server sees them apart."""
        return RelaySession(self, hello, reply)


class RelaySession:
    """Passes session messages both ways as they are, and the stream through the link part."""

    def __init__(self, relay: Relay, hello: Hello, reply: Reply) -> None:
        self._relay, self._hello, self._reply = relay, hello, reply
        self._claim = relay.roles.link_claim + 1
        self.finished = False
        self.due_at = time.monotonic() + _CONNECT_S
        self._intake: Intake | None = None
        self._link: Link | None = None
        self._delayed: deque[tuple[float, Message]] = deque()
        self._speaking, self._unanswered, self._sent_s = False, 0, 0.0
        self._server_wants_clock = False
        self._server = Connection(relay.server_url, relay.security)
        self._server.send([replace(hello, link_claim=max(hello.link_claim, self._claim))])

    @property
    def busy(self) -> bool:
        return self._speaking or self._unanswered > 0

    @property
    def full(self) -> bool:
        return False  # it does no long work, and a stream that outruns the link fails

    def take(self, messages: Sequence[WireMessage]) -> None:
        """Damage what the handset sent, and keep each packet for as long as it is delayed."""
        if not messages:
            if self._intake is not None:  # the handset pings, lest the server drop it as idle
                self._server.send([Ping()])
            return
        if self._intake is None:
            raise LinkError("malformed stream: it began before the welcome")
        now = time.monotonic()
        for message in self._intake.admit(messages):
            self._speaking = not isinstance(message, End | EndOfStream)
            self._unanswered += not self._speaking
            if isinstance(message, Packet):
                self._sent_s = message.time_s
            for arrival in self._link.push([message]) if self._link else [message]:
                delay_s = arrival.time_s - self._sent_s if isinstance(arrival, Packet) else 0.0
                self._delayed.append((now + delay_s, arrival))
        self._forward()

    def interests(self) -> Sequence[tuple[Socket, int]]:
        return self._server.interests()

    def wake(self) -> None:
        """Hand back the server's answers, and pass on the packets that are due."""
        for answer in self._server.receive():
            if isinstance(answer, Welcome):
                self._reply([self._begin(answer)])
            elif not isinstance(answer, Ping):
                self._reply([answer])
                self._unanswered -= isinstance(answer, Answered)
                if isinstance(answer, EndOfStream | Goodbye):
                    self.finished = True
                    return
        # The handset keeps trying, and it alone knows what to send again.
        if self._server.lost or (self._intake is None and not self._is_worth_waiting()):
            self._reply([Goodbye(f"the channel cannot reach {self._server.url}", retry=True)])
            self.finished = True
        elif self._intake is not None:
            self._forward()

    def close(self, goodbye: Goodbye | None) -> None:
        if goodbye:
            self._server.send([goodbye])
        self._server.close(linger=True)
        if self._link:
            self._relay.report(self._link.report() or "a stream has ended")

    def _is_worth_waiting(self) -> bool:
        """A server that took the connection may still be slow to greet."""
        if time.monotonic() < self.due_at:
            return True
        self.due_at = math.inf
        return self._server.reached

    def _begin(self, welcome: Welcome) -> Welcome:
        roles, stream = self._relay.roles, outline_of(self._hello.terms)
        self._intake = Intake(stream)
        self._server_wants_clock = wants_clock = welcome.wants_clock
        if roles.wins_link(self._claim, self._hello.link_claim, welcome.link_claim):
            self._link = Link(roles, stream, self._hello.stream_number)
            wants_clock |= needs_clock(roles.plan, roles.handset_end, roles.link_end)
        return Welcome(max(self._claim, welcome.link_claim), wants_clock)

    def _forward(self) -> None:
        now, due = time.monotonic(), list[Message]()
        while self._delayed and self._delayed[0][0] <= now:
            due.append(self._delayed.popleft()[1])
        self.due_at = self._delayed[0][0] if self._delayed else math.inf
        self._server.send(with_clock(due) if self._server_wants_clock else due)
        held_bytes = self._server.backlog_bytes
        if held_bytes > _MAX_BACKLOG_BYTES or len(self._delayed) > _MAX_DELAYED_MESSAGES:
            raise LinkError("the handset sends more than the link can carry")
