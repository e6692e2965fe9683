"""The listening end of `thinwire run`: a server whose one stream is read like any other input."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeAlias

from thinwire.graphs.live.cuts import needs_clock
from thinwire.graphs.live.datagram_recognizer import CodecReader
from thinwire.graphs.live.hellos import plan_for
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import LinkError, ThinwireError
from thinwire.stages.messages import EndOfStream, Format, Message
from thinwire.transports.carriers.base import CONNECTION_LOST, Carrier, Peer
from thinwire.transports.datagram.replies import Kind, Reply
from thinwire.transports.datagram.server import DatagramServer
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.datagram.utterance import Utterance
from thinwire.transports.endpoints import TICK_S, ServerLoop
from thinwire.transports.limits import Limits
from thinwire.transports.session.server import Server, Session
from thinwire.transports.session.wire import Goodbye, Hello, Welcome, printable

logger = logging.getLogger(__name__)


class Inlet(Protocol):
    """Where a thread's messages come from."""

    def take(self, timeout_s: float) -> list[Message]: ...


Accepted: TypeAlias = tuple[Plan, Input, Inlet] | None
"""The plan at the stream's bit rate, where the stream enters it, and its messages."""


@contextmanager
def accept_session(
    plan: Plan, entry: str, carrier: Carrier, stop: threading.Event, announce: Callable[[str], None]
) -> Iterator[Accepted]:
    """Wait for a sender, unless `stop` is set first, and tell it afterwards how the run ended."""
    limits = Limits(handsets=1, idle_s=math.inf)
    server = Server(partial(_Incoming, plan, entry), limits, time.monotonic)
    listener = ServerLoop({carrier: server})
    carrier.listen()
    with closing(carrier):
        announce(carrier.url)
        while not (server.sessions or stop.is_set()):
            listener.poll(TICK_S)
        if not isinstance(session := next(iter(server.sessions.values()), None), _Incoming):
            yield None
            return
        try:
            with on_failure(lambda reason: session.reply(Goodbye(reason))):
                yield session.plan, session.opened, _SessionInlet(listener, session, stop)
            session.reply(EndOfStream())
        finally:
            listener.flush()


@contextmanager
def accept_datagrams(
    plan: Plan,
    wait_s: float | None,
    carrier: Carrier,
    stop: threading.Event,
    announce: Callable[[str], None],
) -> Iterator[Accepted]:
    """Any senders' utterances, laid end to end. Only `stop` ends such a stream."""
    collector, limits = _Collector(plan), Limits(wait_s=wait_s or carrier.wait_s)
    server = DatagramServer(collector, carrier, LinkSettings(one_way=True), limits, time.monotonic)
    carrier.listen()
    with closing(carrier):
        announce(carrier.url)
        inlet = _DatagramInlet(ServerLoop({carrier: server}), collector, stop)
        yield plan, Input(carrier.url, (), after=plan.link_end), inlet


class _Incoming(Session):
    """The stream from the process before, which waits here until the run takes it."""

    def __init__(self, plan: Plan, after: str, server: Server, peer: Peer, hello: Hello) -> None:
        super().__init__(server, peer, hello)
        source = Format("audio", hello.source_hz)
        self.opened = Input(printable(hello.name, 4096), (), source, after)
        self.messages: list[Message] = []
        self.goodbye: Goodbye | None = None
        self.plan = plan_for(hello, plan, after)
        self.welcome(
            self.plan.format_of(after, source), Welcome(wants_clock=needs_clock(plan, after))
        )

    def take(self, messages: Sequence[Message]) -> None:
        self.messages += messages

    def close(self, goodbye: Goodbye | None) -> None:
        self.goodbye = goodbye or Goodbye("the sender began again")


@dataclass
class _SessionInlet:
    listener: ServerLoop
    session: _Incoming
    stop: threading.Event

    def take(self, timeout_s: float) -> list[Message]:
        """A failure is raised after all that came before it."""
        session, stopping = self.session, self.stop.is_set()
        if session.goodbye and not session.messages:
            if session.goodbye.reason == CONNECTION_LOST:
                (carrier,) = self.listener.servers
                raise LinkError(f"the part that sends to {carrier.url} has vanished")
            raise LinkError(session.goodbye.reason)
        self.listener.poll(timeout_s)
        messages, session.messages = session.messages, []
        if stopping and session.validator and not is_last(messages):
            messages += session.validator.ending()
        return messages


class _Collector(CodecReader):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.messages: list[Message] = []
        self._bit_rate, self._time_s = plan.bit_rate, 0.0

    def take(self, server: DatagramServer, utterance: Utterance) -> None:
        server.answer(utterance, Reply(Kind.RESULT))
        if utterance.bit_rate == self._bit_rate:
            self.messages += utterance.messages(self._time_s)[:-1]
            self._time_s += utterance.end_s
        else:
            wrong = "dropped an utterance at %g bit/s, as the graph runs at %g; see --bit-rate"
            logger.warning(wrong, utterance.bit_rate, self._bit_rate)


@dataclass
class _DatagramInlet:
    listener: ServerLoop
    collector: _Collector
    stop: threading.Event

    def take(self, timeout_s: float) -> list[Message]:
        stopping, collector = self.stop.is_set(), self.collector
        self.listener.poll(timeout_s)
        if stopping:
            self.listener.stop()
            collector.messages.append(EndOfStream())
        messages, collector.messages = collector.messages, []
        return messages


@contextmanager
def on_failure(tell: Callable[[str], None]) -> Iterator[None]:
    """Tell the neighbouring process why the run failed."""
    try:
        yield
    except BaseException as error:
        tell(str(error) if isinstance(error, ThinwireError) else "the run was broken off")
        raise


def is_last(messages: Sequence[Message]) -> bool:
    """Whether these messages end their stream."""
    return bool(messages) and isinstance(messages[-1], EndOfStream)
