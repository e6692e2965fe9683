"""A server's end of the session protocol: who gets in, whose turn it is, and who is dropped.

A handset says hello, is welcomed, and then streams its messages over one connection. Each stream
is a `Session`, whose states are in `states.py`. Reading and working are kept apart: `receive` only
hands messages to their sessions, and `step` gives short turns of work to the sessions that have
asked for one.

Turns are shared by the time that they take. After its turn a session goes to the back for as long
as it would take to give every other waiting session a turn of the same length. So a handset that
sends a long file at full speed cannot hold up one that says a word now and then.

Ten times a second a sweep pings quiet handsets, closes utterances whose packets have stopped, and
drops sessions that are idle. Whatever goes wrong with one handset ends its session and no other.
"""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from heapq import heappop, heappush

from thinwire.stages.errors import LinkError, ThinwireError
from thinwire.stages.messages import Format, Message
from thinwire.transports.carriers.base import Peer
from thinwire.transports.limits import Limits
from thinwire.transports.session.description import Validator
from thinwire.transports.session.states import AT_WORK, IN_UTTERANCE, Event, State, state_after
from thinwire.transports.session.wire import (
    Goodbye,
    Hello,
    Ping,
    Welcome,
    WireMessage,
    decode,
    encode,
    printable,
)

logger = logging.getLogger(__name__)

ENDINGS = ("finished", "refused", "turned_away", "failed", "lost", "idle", "shutdown")
_SHUTTING_DOWN = Goodbye("it is shutting down", retry=True)
_FULL = Goodbye("it has no room for more handsets", retry=True)
_SWEEP_S = 0.1
_PING_S = 1.0
_ROUND_S = 0.002  # No turn begins later in a round, so the carrier is never left unread for long.


class Session:
    """One handset's stream. Subclasses do the work, and raise `ThinwireError` to end it."""

    def __init__(self, server: "Server", peer: Peer, hello: Hello) -> None:
        self.server, self.peer, self.hello, self.number = server, peer, hello, server.admitted + 1
        self.state = State.OPENING
        self.validator: Validator | None = None
        self.heard_at = self.spoke_at = self.pinged_at = server.clock()
        self.due_at = math.inf
        self.turn_at = self.heard_at
        """Of the sessions that are due, the one with the earliest time has the next turn."""

    def advance(self, event: Event) -> None:
        """Go to the state that this event leads to."""
        self.state = state_after(self.state, event)

    def welcome(self, stream: Format, welcome: Welcome) -> None:
        """Let the handset begin a stream of this format."""
        self.validator = Validator(stream)
        self.advance(Event.WELCOME_SENT)
        self.reply(welcome)

    def reply(self, *messages: WireMessage) -> None:
        """Send to the handset."""
        self.server.outbox += [(self.peer, encode(message)) for message in messages]

    def wake_at(self, time_s: float) -> None:
        """Ask for a call of `work` by this time."""
        if time_s < self.due_at:
            self.due_at = time_s
            heappush(self.server.timers, (time_s, self.number, self.peer))

    def take(self, messages: Sequence[Message]) -> None:
        """Note what the handset sent, which is nothing for a ping. Leave long work to `work`."""

    def work(self) -> None:
        """Work for a short while."""

    def time_out(self) -> None:
        """Close the utterance under way, because its packets have stopped coming."""

    def close(self, goodbye: Goodbye | None) -> None:
        """Free all that it holds. The goodbye says why, if the stream did not end by itself."""
        if goodbye and (self.state in IN_UTTERANCE or not goodbye.retry):
            logger.warning("dropped handset %d: %s", self.number, goodbye.reason)


class Server:
    """Takes bytes from handsets and leaves the replies in `outbox`. Call `step` by `due_at`."""

    def __init__(
        self,
        open_session: Callable[["Server", Peer, Hello], Session],
        limits: Limits,
        clock: Callable[[], float],
    ) -> None:
        self._open_session, self._limits, self.clock = open_session, limits, clock
        self.sessions: dict[Peer, Session] = {}
        self.outbox: list[tuple[Peer, bytes]] = []
        self.timers: list[tuple[float, int, Peer]] = []
        self.admitted = 0
        self.endings = Counter[str]()
        """How many streams ended in each way, those that never got in included."""
        self._due: set[Session] = set()
        self._sweep_at, self._stop_began = clock(), math.inf

    @property
    def due_at(self) -> float:
        """When `step` next has something to do."""
        if self._due:
            return -math.inf
        return min(self._sweep_at, self.timers[0][0]) if self.timers else self._sweep_at

    @property
    def stopped(self) -> bool:
        """Whether it was told to stop, and every session has ended since."""
        return self._stop_began < math.inf and not self.sessions

    def stop(self) -> None:
        """Admit nobody more, and let the streams under way finish."""
        self._stop_began = min(self._stop_began, self.clock())

    def receive(self, arrived: Iterable[tuple[Peer, bytes]]) -> None:
        """Take messages from any handsets."""
        bursts: dict[Peer, list[bytes]] = {}
        for peer, data in arrived:
            bursts.setdefault(peer, []).append(data)
        for peer, burst in bursts.items():
            self._guarded(peer, self._take, peer, burst)

    def unreachable(self, peer: Peer, reason: str) -> None:
        """Note that a reply could not be sent."""
        if peer in self.sessions:
            self._end(peer, "lost", Goodbye(reason, retry=True))

    def step(self) -> None:
        """Give turns to the sessions that are due, first to those that have asked little."""
        began = now = self.clock()
        if now >= self._sweep_at:
            self._sweep(now)
        while self.timers and self.timers[0][0] <= now:
            session = self.sessions.get(heappop(self.timers)[2])
            if session and session.due_at <= now:
                self._due.add(session)
        waiting = sorted(self._due, key=lambda session: session.turn_at)
        for session in waiting:
            self._due.remove(session)
            session.due_at, before = math.inf, now
            self._guarded(session.peer, session.work)
            now = self.clock()
            # By this time, each of the others could have had as long a turn.
            session.turn_at = now + (now - before) * len(waiting)
            if now - began > _ROUND_S:
                break

    def _guarded(self, peer: Peer, work: Callable[..., None], *arguments: object) -> None:
        try:
            work(*arguments)
        except ThinwireError as error:
            self._end(peer, "failed" if peer in self.sessions else "refused", Goodbye(str(error)))
        except Exception as error:  # A plug-in's bug must not cost the other handsets.
            self._end(peer, "failed", Goodbye(f"{type(error).__name__}: {error}"))
        else:
            if peer in self.sessions and self.sessions[peer].state is State.FINISHED:
                self._end(peer, "finished", None)

    def _take(self, peer: Peer, burst: list[bytes]) -> None:
        messages = [message for message in map(decode, burst) if message is not None]
        if messages and isinstance(hello := messages[0], Hello):
            del messages[0]
            self._admit(peer, hello)
        elif peer not in self.sessions and messages and not isinstance(messages[0], Goodbye):
            # This was under way when its session ended, or when the server was restarted.
            self.outbox.append((peer, encode(Goodbye("no stream is open; say hello", retry=True))))
        if not (messages and (session := self.sessions.get(peer))):
            return
        session.heard_at = session.pinged_at = self.clock()
        stream = [message for message in messages if not isinstance(message, (Ping, Goodbye))]
        if session.validator:
            session.take(session.validator.admit(stream))
        elif stream:
            raise LinkError("malformed stream: it began before the welcome")
        if stream:
            session.spoke_at = session.heard_at
        if isinstance(last := messages[-1], Goodbye):
            self._end(peer, "lost", Goodbye(printable(last.reason), retry=True))
            return
        # A carrier cannot pause one peer alone, so nothing is read until this session has room.
        while session.state is State.FULL:
            session.work()

    def _admit(self, peer: Peer, hello: Hello) -> None:
        if peer in self.sessions:
            self._end(peer, "lost", None)
        if self._stop_began < math.inf:
            self._end(peer, "turned_away", _SHUTTING_DOWN)
        elif len(self.sessions) >= self._limits.handsets:
            self._end(peer, "turned_away", _FULL)
        else:
            self.sessions[peer] = self._open_session(self, peer, hello)
            self.admitted += 1

    def _sweep(self, now: float) -> None:
        limits, self._sweep_at = self._limits, now + _SWEEP_S
        crowded = len(self.sessions) >= limits.handsets
        for peer, session in list(self.sessions.items()):
            if at_work := session.state in AT_WORK:
                session.heard_at = now  # A handset that waits for the server is not idle.
            if self._is_drained(session, now):
                self._end(peer, "shutdown", _SHUTTING_DOWN)
            elif now - session.heard_at > limits.idle_s:
                why = f"the handset was silent for {limits.idle_s:g} s"
                self._end(peer, "idle", Goodbye(why, retry=True))
            elif now - session.spoke_at > limits.wait_s:
                session.spoke_at = math.inf
                self._guarded(peer, session.time_out)
            elif (since_ping_s := now - session.pinged_at) > _PING_S and (
                crowded or at_work or since_ping_s > session.pinged_at - session.heard_at
            ):
                # Only a failed send tells of a vanished peer. Unless the server is crowded or at
                # work for this peer, the time between pings doubles.
                session.pinged_at = now
                session.reply(Ping(at_work))

    def _is_drained(self, session: Session, now: float) -> bool:
        """Whether stopping may end a session. An idle one gets time, as speech precedes packets."""
        if (stopping_s := now - self._stop_began) < 0:
            return False
        if session.state in IN_UTTERANCE:
            return stopping_s >= self._limits.drain_s
        quiet = min(now - session.heard_at, stopping_s) > self._limits.quiet_s
        return quiet or stopping_s >= self._limits.drain_s * 2 / 3

    def _end(self, peer: Peer, how: str, goodbye: Goodbye | None) -> None:
        self.endings[how] += 1
        if session := self.sessions.pop(peer, None):
            self._due.discard(session)
            session.close(goodbye)
        elif goodbye and not goodbye.retry:
            logger.warning("refused a handset: %s", goodbye.reason)
        if goodbye:
            self.outbox.append((peer, encode(goodbye)))
