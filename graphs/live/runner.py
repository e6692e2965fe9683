"""Running the parts that share a process: in one thread, or on threads joined by queues."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

from thinwire.graphs.live.cuts import needs_clock
from thinwire.graphs.live.feed import Feed
from thinwire.graphs.live.hellos import hello_for, plan_for
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError, LinkError, ThinwireError
from thinwire.stages.messages import EndOfStream, Format, Message
from thinwire.transports.carriers import carrier_for
from thinwire.transports.carriers.base import CONNECTION_LOST, Peer
from thinwire.transports.endpoints import TICK_S, Listener, Remote, Uplink
from thinwire.transports.queues import BoundedQueue, BrokenOff
from thinwire.transports.security import Security
from thinwire.transports.session.client import Client
from thinwire.transports.session.server import Limits, Server, Session
from thinwire.transports.session.wire import Goodbye, Hello, Welcome, printable

QUEUE = "queue"


class Inlet(Protocol):
    """Where a thread's messages come from."""

    def take(self, timeout_s: float) -> list[Message]: ...


Sink = Callable[[str, Sequence[Message]], None]
"""Takes the input's name and some of the graph's output."""


def processes_of(plan: Plan) -> list[tuple[str, ...]]:
    """The parts in groups, cut wherever the transport is a socket."""
    groups: list[tuple[str, ...]] = []
    for part in plan.parts:
        if groups and plan.spec.transports.get(part, QUEUE) == QUEUE:
            groups[-1] += (part,)
        else:
            groups.append((part,))
    return groups


@dataclass
class Runner:
    """One process's share of a run. Its output goes to `sink`, or else on to `next_url`."""

    plan: Plan
    parts: tuple[str, ...]
    sink: Sink | None = None
    next_url: str = ""
    security: Security = field(default_factory=Security)
    timeout_s: float = 30.0
    """How long the next process may take to appear."""
    stop: threading.Event = field(default_factory=threading.Event)
    """Ends the wait for another process, or the stream that it sends, which then drains."""

    def run_input(self, opened: Input) -> None:
        """Run the first parts."""
        rate_hz = self.plan.format_of(opened.after, opened.source).rate_hz
        with closing(Feed(opened.messages, rate_hz)) as feed:
            self._run(opened, feed)
            feed.raise_any()

    def run_listening(self, url: str, announce: Callable[[str], None]) -> None:
        """Run later parts on the one stream that another process sends."""
        carrier = carrier_for(url, self.security)
        carrier.listen()
        opener = partial(_Incoming, self.plan, self.plan.span(self.parts[0])[0])
        server = Server(opener, Limits(handsets=1, idle_s=math.inf), time.monotonic)
        listener = Listener(carrier, server)
        with closing(carrier):
            announce(carrier.url)
            while not server.sessions:
                if self.stop.is_set():
                    return
                listener.poll(TICK_S)
            (incoming,) = server.sessions.values()
            assert isinstance(incoming, _Incoming)
            self.plan = incoming.plan
            try:
                with _on_failure(lambda reason: incoming.reply(Goodbye(reason))):
                    self._run(incoming.opened, _SessionInlet(listener, incoming, self.stop))
                incoming.reply(EndOfStream())
            finally:
                listener.flush()

    def _run(self, opened: Input, inlet: Inlet) -> None:
        pipelines = self._pipelines(opened)
        if sink := self.sink:
            _run_threads(inlet, pipelines, lambda output: sink(opened.name, output))
            return
        hello = hello_for(self.plan, opened.source, self.plan.span(self.parts[-1])[1])
        # A file's name need not be valid Unicode, but msgpack's text must be.
        hello = replace(hello, name=opened.name.encode(errors="replace").decode())
        client = Client(hello, opened.name, self.next_url, self.timeout_s, resend=False)
        uplink = Uplink(Remote(self.next_url, self.security), client)

        def write(output: Sequence[Message]) -> None:
            uplink.send(output)
            list(uplink.poll(0))
            while not (uplink.has_room or client.finished):
                list(uplink.poll(TICK_S))

        with closing(uplink), _on_failure(client.abort):
            while not client.opened:
                if self.stop.is_set():
                    return
                list(uplink.poll(TICK_S))
            _run_threads(inlet, pipelines, write)
            while not client.finished:
                list(uplink.poll(TICK_S))

    def _pipelines(self, opened: Input) -> list[Pipeline]:
        """One for each thread. A bitstream may enter after some parts, which then do not run."""
        plan = self.plan
        cuts = [plan.span(part)[0] for part in self.parts[1:] if part in plan.spec.transports]
        cuts.append(plan.span(self.parts[-1])[1])
        still_to_run = {opened.after, *(node.id for node in plan.between(opened.after))}
        if cuts[-1] not in still_to_run:
            raise GraphError(f"{opened.name} enters the graph after the part '{self.parts[-1]}'")
        pipelines = []
        for cut in cuts:
            if cut in still_to_run:
                pipelines.append(opened.pipeline(plan, cut))
                opened = replace(opened, after=cut)
        return pipelines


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
    listener: Listener
    session: _Incoming
    stop: threading.Event

    def take(self, timeout_s: float) -> list[Message]:
        """A failure is raised after all that came before it."""
        session, stopping = self.session, self.stop.is_set()
        if session.goodbye and not session.messages:
            if session.goodbye.reason == CONNECTION_LOST:
                raise LinkError(f"the part that sends to {self.listener.carrier.url} has vanished")
            raise LinkError(session.goodbye.reason)
        self.listener.poll(timeout_s)
        messages, session.messages = session.messages, []
        if stopping and session.validator and not _is_last(messages):
            messages += session.validator.ending()
        return messages


@contextmanager
def _on_failure(tell: Callable[[str], None]) -> Iterator[None]:
    """Tell the neighbouring process why the run failed."""
    try:
        yield
    except BaseException as error:
        tell(str(error) if isinstance(error, ThinwireError) else "the run was broken off")
        raise


def _run_threads(
    inlet: Inlet, pipelines: Sequence[Pipeline], deliver: Callable[[Sequence[Message]], None]
) -> None:
    """The last pipeline runs in the caller's thread. The first error stops all, and is raised."""
    errors: list[Exception] = []
    queues = [BoundedQueue() for _ in pipelines[1:]]
    inlets: list[Inlet] = [inlet, *queues]

    def work(source: Inlet, pipeline: Pipeline, queue: BoundedQueue) -> None:
        try:
            with suppress(BrokenOff):
                _pump(source, pipeline, queue.put)
        except Exception as error:
            errors.append(error)
        finally:
            queue.close()

    threads = [
        threading.Thread(target=work, args=step, daemon=True)
        for step in zip(inlets, pipelines, queues, strict=False)
    ]
    for thread in threads:
        thread.start()
    try:
        _pump(inlets[-1], pipelines[-1], deliver)
    except BrokenOff:
        raise errors[0] from errors[0].__cause__
    finally:
        for queue in queues:
            queue.close()
        for thread in threads:
            thread.join()


def _pump(inlet: Inlet, pipeline: Pipeline, deliver: Callable[[Sequence[Message]], None]) -> None:
    """Delivering nothing is how a thread that waits finds out that the next one has failed."""
    while not _is_last(messages := inlet.take(TICK_S)):
        deliver(pipeline.push(*messages) if messages else [])
    output = pipeline.push(*messages)
    deliver(output if _is_last(output) else [*output, EndOfStream()])


def _is_last(messages: Sequence[Message]) -> bool:
    return bool(messages) and isinstance(messages[-1], EndOfStream)
