"""The session protocol joined to a graph: a connection for each stream, on a reliable carrier."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial

from thinwire.graphs.live.counters import Counters, Reading
from thinwire.graphs.live.cuts import given_on_command_line, needs_clock
from thinwire.graphs.live.hellos import hello_for, plan_for
from thinwire.graphs.live.inlets import LinkInlet, Stream
from thinwire.graphs.live.protocols.base import LinkProtocol, Outlet
from thinwire.graphs.live.service import Sender, Service
from thinwire.graphs.live.simulation import client_type, session_type
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import LinkError
from thinwire.stages.messages import EndOfStream, Format, Message, new_id
from thinwire.transports.carriers.base import CONNECTION_LOST, Carrier, Peer
from thinwire.transports.endpoints import Remote, SessionUplink
from thinwire.transports.limits import Limits
from thinwire.transports.session.client import Client
from thinwire.transports.session.server import ENDINGS, Server, Session
from thinwire.transports.session.wire import Goodbye, Hello, Welcome, printable

logger = logging.getLogger(__name__)


class SessionProtocol(LinkProtocol):
    """A stream may be cut anywhere in the graph, and every result goes back to its handset."""

    takes_settings = False
    returns_all_results = True

    @contextmanager
    def serving(self, service: Service) -> Iterator[Server]:
        open_session = partial(session_type(service.plan), service, self._identify)
        limits = replace(service.limits, wait_s=self.wait_s)
        self._server = Server(open_session, limits, time.monotonic)
        self.carrier.listen()
        with closing(self.carrier):
            yield self._server

    def readings(self, counters: Counters) -> Iterator[Reading]:
        server, refused = self._server, self.carrier.dropped["key"]
        endings = {ending: server.endings[ending] for ending in ENDINGS}
        yield Reading("handsets", "Handsets connected now.", len(server.sessions), gauge=True)
        yield Reading("streams", "Streams, by how they ended.", endings, label="outcome")
        yield Reading("keys_refused", "Attempts with an unknown key.", refused)
        yield Reading("packets", "Packets received.", counters.packets, shared=True)

    def handset_outlet(self, plan: Plan, timeout_s: float, partials: bool) -> Outlet:
        cut, link_end = plan.cuts
        for option in given_on_command_line(plan, plan.between(link_end)):
            logger.warning("%s does nothing here, as the server runs that stage", option)
        new_client = client_type(plan)

        def client_for(opened: Input) -> Client:
            hello = replace(
                hello_for(plan, opened.source, cut), partials=partials, stream_id=new_id()
            )
            return new_client(hello, opened.name, self.carrier.url, timeout_s)

        return _SessionOutlet(cut, self.carrier, client_for)

    def part_outlet(self, plan: Plan, cut: str, timeout_s: float) -> Outlet:
        def client_for(opened: Input) -> Client:
            # A file's name need not be valid Unicode, but msgpack's text must be.
            name = opened.name.encode(errors="replace").decode()
            hello = replace(hello_for(plan, opened.source, cut), name=name)
            return Client(hello, name, self.carrier.url, timeout_s, resend=False)

        return _SessionOutlet(cut, self.carrier, client_for)

    def part_inlet(self, plan: Plan, cut: str, stop: threading.Event) -> LinkInlet:
        return _SessionInlet(plan, cut, self.carrier, stop)

    def _identify(self, peer: Peer) -> Sender:
        return Sender(self.carrier.url, printable(self.carrier.name_of(peer)), peer)


@dataclass
class _SessionOutlet(Outlet):
    """Each input gets a connection of its own."""

    cut: str
    carrier: Carrier
    client_for: Callable[[Input], Client]

    def sending(self, opened: Input) -> closing[SessionUplink]:
        remote = Remote(self.carrier.url, self.carrier.security)
        return closing(SessionUplink(remote, self.client_for(opened)))


class _InletSession(Session):
    """The stream from the process before, which waits here until the run takes it."""

    def __init__(self, plan: Plan, cut: str, server: Server, peer: Peer, hello: Hello) -> None:
        super().__init__(server, peer, hello)
        source, plan = Format("audio", hello.source_hz), plan_for(hello, plan, cut)
        self.stream = Stream(plan, Input(printable(hello.name, 4096), (), source, cut))
        self.messages: list[Message] = []
        self.goodbye: Goodbye | None = None
        self.welcome(plan.format_of(cut, source), Welcome(wants_clock=needs_clock(plan, cut)))

    def take(self, messages: Sequence[Message]) -> None:
        self.messages += messages

    def close(self, goodbye: Goodbye | None) -> None:
        self.goodbye = goodbye or Goodbye("the sender began again")


class _SessionInlet(LinkInlet):
    """Takes the stream of the first sender that fits the graph."""

    _session: _InletSession

    def __init__(self, plan: Plan, cut: str, carrier: Carrier, stop: threading.Event) -> None:
        limits = Limits(handsets=1, idle_s=math.inf)
        self._server = Server(partial(_InletSession, plan, cut), limits, time.monotonic)
        super().__init__(carrier, self._server, stop)

    def stream(self) -> Stream | None:
        session = next(iter(self._server.sessions.values()), None)
        if not isinstance(session, _InletSession):
            return None
        self._session = session
        self.messages = session.messages  # From now on the two share one list.
        return session.stream

    def raise_if_broken(self) -> None:
        if goodbye := self._session.goodbye:
            vanished = f"the part that sends to {self.carrier.url} has vanished"
            raise LinkError(vanished if goodbye.reason == CONNECTION_LOST else goodbye.reason)

    def cut_short(self) -> None:
        if validator := self._session.validator:
            self.messages += validator.ending()

    def tell_sender(self, failure: str | None) -> None:
        self._session.reply(EndOfStream() if failure is None else Goodbye(failure))
