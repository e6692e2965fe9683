"""Many handsets on one listener: who gets in, who is dropped, and how it all stops.

Whatever goes wrong with one handset ends that handset's call and nothing else.
"""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import zmq

from thinwire.stages.errors import LinkError, ThinwireError
from thinwire.transports.sockets import Frames, Listener, Socket, wait_for
from thinwire.transports.wire import Goodbye, Hello, Ping, WireMessage, decode

logger = logging.getLogger(__name__)

Reply: TypeAlias = Callable[[Iterable[WireMessage]], None]

ENDINGS = ("finished", "refused", "turned_away", "failed", "lost", "idle", "shutdown")
_SHUTTING_DOWN = Goodbye("it is shutting down", retry=True)
_FULL = Goodbye("it has no room for more handsets", retry=True)
_TICK_S = 0.1
_PING_S = 1.0
_BURST_MESSAGES = 16  # read from one handset in a round
_ROUND_S = 0.002  # no turn begins later in a round, so the socket is never left for long


@dataclass(frozen=True)
class Limits:
    """What a server allows."""

    handsets: int = 1000
    idle_s: float = 60.0
    drain_s: float = 15.0
    """The longest that stopping takes. For two thirds of it, streams may begin new utterances."""
    quiet_s: float = 3.0
    """The pause after which a server that is stopping expects no more from a stream."""


class Session(Protocol):
    """The work for one stream. A method that raises `ThinwireError` ends it with that reason."""

    finished: bool
    """The stream is over, and the handset has been told."""
    due_at: float
    """When to call `wake`, by the monotonic clock; infinite if it holds no work."""

    @property
    def busy(self) -> bool:
        """An utterance has begun and is not answered."""

    @property
    def full(self) -> bool:
        """It must be woken before it takes any more."""

    def take(self, messages: Sequence[WireMessage]) -> None:
        """Note what the handset sent, and leave any long work to `wake`."""

    def interests(self) -> Sequence[tuple[Socket, int]]:
        """Other sockets to poll for."""

    def wake(self) -> None:
        """Work for a short while: it is `due_at`, or one of those sockets is ready."""

    def close(self, goodbye: Goodbye | None) -> None:
        """Free all that it holds. The goodbye says why, if the stream did not end by itself."""


OpenSession: TypeAlias = Callable[[Hello, Reply], Session]
"""Makes a handset's session, or raises `ThinwireError` with the reason not to."""


@dataclass
class _Call:
    number: int
    session: Session
    heard_at: float
    rank: float
    """The lowest has the next turn. It is a time, so whoever waits moves up."""
    pinged_after_s: float = 0.0


class Switchboard:
    """Gives each handset that says hello a session of its own."""

    def __init__(self, listener: Listener, limits: Limits, open_session: OpenSession) -> None:
        self._listener, self._limits, self._open_session = listener, limits, open_session
        self._calls: dict[bytes, _Call] = {}
        self._swept_at = -math.inf
        self._stopping = self._crowded = False
        self.admitted = 0
        self.endings = Counter[str]()
        """How many streams ended in each way, those that never got in included."""

    def __len__(self) -> int:
        return len(self._calls)

    def run(self, stop: threading.Event) -> None:
        """Serve until `stop` is set; then let the streams under way finish."""
        try:
            while not stop.is_set():
                self._round()
            self._drain()
        finally:
            for peer in list(self._calls):
                self._end(peer, "shutdown", _SHUTTING_DOWN)

    def _drain(self) -> None:
        """Speech can be under way before its first packet, so one between utterances gets time."""
        self._stopping, began = True, time.monotonic()
        while self._calls and time.monotonic() - began < self._limits.drain_s:
            self._round()
            now = time.monotonic()
            hurry = now - began > self._limits.drain_s * 2 / 3
            for peer, call in list(self._calls.items()):
                quiet = now - max(call.heard_at, began) > self._limits.quiet_s
                if not call.session.busy and (quiet or hurry):
                    self._end(peer, "shutdown", _SHUTTING_DOWN)

    def _round(self) -> None:
        interests = [(self._listener.socket, int(zmq.POLLIN))]
        owners, due_at = {}, time.monotonic() + _TICK_S
        for peer, call in self._calls.items():
            if call.session.due_at < due_at:
                due_at = call.session.due_at
            for interest in call.session.interests():
                interests.append(interest)
                owners[interest[0]] = peer
        ready = wait_for(interests, due_at - time.monotonic())
        arrived = self._listener.receive(_BURST_MESSAGES)
        for peer, burst in arrived.items():
            self._guarded(peer, self._take, peer, burst)
            # One peer cannot be left unread, so all wait for this burst while TCP holds the rest.
            while peer in self._calls and self._calls[peer].session.full:
                self._guarded(peer, self._calls[peer].session.wake)
        now = time.monotonic()
        woken = {owners[source] for source in ready if source in owners} & self._calls.keys()
        for peer in self._calls if now >= due_at else arrived.keys() & self._calls.keys():
            if self._calls[peer].session.due_at <= now:
                woken.add(peer)
        self._give_turns(woken, now)
        if now >= self._swept_at + _TICK_S:
            self._sweep(now)

    def _give_turns(self, peers: set[bytes], began: float) -> None:
        """Those that have asked little go first. Any left over are still due in the next round."""
        now = began
        for peer in sorted(peers, key=lambda peer: self._calls[peer].rank):
            call, before = self._calls[peer], now
            self._guarded(peer, call.session.wake)
            now = time.monotonic()
            call.rank = now + (now - before) * len(peers)  # when all could have had as long
            if now - began > _ROUND_S:
                break

    def _guarded(self, peer: bytes, work: Callable[..., None], *arguments: object) -> None:
        try:
            work(*arguments)
        except _Unreachable as error:
            self._end(peer, "lost", Goodbye(str(error), retry=True))
        except ThinwireError as error:
            self._end(peer, "failed" if peer in self._calls else "refused", Goodbye(str(error)))
        except Exception as error:  # a plug-in's bug must not cost the other handsets
            self._end(peer, "failed", Goodbye(f"{type(error).__name__}: {error}"))
        else:
            if peer in self._calls and self._calls[peer].session.finished:
                self._end(peer, "finished", None)

    def _take(self, peer: bytes, burst: list[Frames]) -> None:
        first = decode(burst[0])
        if isinstance(first, Hello):
            if not self._admit(peer, first):
                return
            messages = [decode(frames) for frames in burst[1:]]
        elif peer in self._calls:
            messages = [first, *map(decode, burst[1:])]
        else:  # what was under way when its call ended, or when this server was restarted
            if not isinstance(first, Goodbye):
                self._tell(peer, Goodbye("no stream is open; say hello", retry=True))
            return
        call = self._calls[peer]
        call.heard_at, call.pinged_after_s = time.monotonic(), 0.0
        if messages and isinstance(messages[-1], Goodbye):
            raise _Unreachable("it hung up")
        call.session.take([message for message in messages if not isinstance(message, Ping)])

    def _admit(self, peer: bytes, hello: Hello) -> bool:
        if peer in self._calls:
            self._end(peer, "lost", None)
        if self._stopping or len(self._calls) >= self._limits.handsets:
            self.endings["turned_away"] += 1
            self._tell(peer, _SHUTTING_DOWN if self._stopping else _FULL)
            self._crowded = True
            return False
        session = self._open_session(hello, lambda messages: self._reply(peer, messages))
        self.admitted += 1
        now = time.monotonic()
        self._calls[peer] = _Call(self.admitted, session, heard_at=now, rank=now)
        return True

    def _sweep(self, now: float) -> None:
        """ZeroMQ tells of a vanished peer only when a send fails, so ping ever more rarely."""
        self._swept_at = now
        crowded, self._crowded = self._crowded, False  # then a place must not stay taken for long
        for peer, call in list(self._calls.items()):
            silence_s = now - call.heard_at
            if silence_s > self._limits.idle_s and call.session.due_at == math.inf:
                why = f"the handset was silent for {self._limits.idle_s:g} s"
                self._end(peer, "idle", Goodbye(why, retry=True))
            elif silence_s > call.pinged_after_s + (
                _PING_S if crowded else max(call.pinged_after_s, _PING_S)
            ):
                call.pinged_after_s = silence_s
                self._guarded(peer, self._reply, peer, [Ping()])

    def _reply(self, peer: bytes, messages: Iterable[WireMessage]) -> None:
        try:
            self._listener.send(peer, messages)
        except LinkError as error:
            raise _Unreachable(str(error)) from None

    def _tell(self, peer: bytes, goodbye: Goodbye) -> None:
        with suppress(LinkError):
            self._listener.send(peer, [goodbye])

    def _end(self, peer: bytes, how: str, goodbye: Goodbye | None) -> None:
        call = self._calls.pop(peer, None)
        self.endings[how] += 1
        if goodbye and (not goodbye.retry or (call and call.session.busy)):
            who = f"dropped handset {call.number}" if call else "refused a handset"
            logger.warning("%s: %s", who, goodbye.reason)
        if call:
            with suppress(ThinwireError):
                call.session.close(goodbye)
        if goodbye:
            self._tell(peer, goodbye)


class _Unreachable(LinkError):
    """The handset has gone, or does not read."""
