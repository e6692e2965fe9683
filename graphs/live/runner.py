"""Running the parts that share a process: in one thread, or on threads joined by queues."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import Protocol

from thinwire.graphs.live.feed import Feed
from thinwire.graphs.live.handset import source_rate_to_declare
from thinwire.graphs.live.roles import needs_clock
from thinwire.graphs.live.terms import Intake, check_terms, terms_of
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError, LinkError, ThinwireError
from thinwire.stages.messages import EndOfStream, Format, Message
from thinwire.transports.keys import Security
from thinwire.transports.pipes import PipeReader, PipeWriter
from thinwire.transports.queues import BoundedQueue, BrokenOff
from thinwire.transports.wire import WIRE_VERSION, Hello, printable

QUEUE = "queue"
_TICK_S = 0.1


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
            self._run(opened, lambda: feed)
            feed.raise_any()

    def run_listening(self, url: str, announce: Callable[[str], None]) -> None:
        """Run later parts on the one stream that another process sends."""
        reader = PipeReader(url, self.security)
        failure: str | None = "the run was broken off"
        try:
            announce(reader.url)
            if opened := self._await_sender(reader):
                stream = self.plan.format_of(opened.after, opened.source)
                wants_clock = needs_clock(self.plan, opened.after)
                self._run(opened, lambda: _SocketInlet(reader, stream, wants_clock, self.stop))
            failure = None
        except ThinwireError as error:
            failure = str(error)
            raise
        finally:
            reader.close(failure)

    def _await_sender(self, reader: PipeReader) -> Input | None:
        after = self.plan.span(self.parts[0])[0]
        while not self.stop.is_set():
            if hello := reader.caller(_TICK_S):
                source = Format("audio", hello.source_hz)
                try:
                    check_terms(hello.terms, self.plan.format_of(after, source))
                except ThinwireError as error:
                    reader.refuse(str(error))
                else:
                    return Input(printable(hello.name, 4096), (), source, after)
        return None

    def _run(self, opened: Input, open_inlet: Callable[[], Inlet]) -> None:
        pipelines = self._pipelines(opened)
        if sink := self.sink:
            _run_threads(open_inlet(), pipelines, lambda output: sink(opened.name, output))
            return
        rate_hz = source_rate_to_declare(
            self.plan, opened.source, self.plan.span(self.parts[-1])[1]
        )
        hello = Hello(WIRE_VERSION, terms_of(pipelines[-1].output), source_hz=rate_hz)
        writer = PipeWriter(self.next_url, self.security, replace(hello, name=_text(opened.name)))
        failure: str | None = "the run was broken off"
        try:
            if self._await_welcome(writer):
                _run_threads(open_inlet(), pipelines, lambda output: _write(writer, output))
                while not writer.finished:
                    writer.listen(_TICK_S)
            failure = None
        except ThinwireError as error:
            failure = str(error)
            raise
        finally:
            writer.close(failure)

    def _await_welcome(self, writer: PipeWriter) -> bool:
        deadline = time.monotonic() + self.timeout_s
        while not (writer.welcome or self.stop.is_set()):
            if time.monotonic() > deadline:
                raise LinkError(f"no answer from {self.next_url} in {self.timeout_s:g} s")
            writer.listen(_TICK_S)
        return writer.welcome is not None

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


class _SocketInlet:
    def __init__(
        self, reader: PipeReader, stream: Format, wants_clock: bool, stop: threading.Event
    ) -> None:
        self._reader, self._intake, self._stop = reader, Intake(stream), stop
        reader.welcome(wants_clock)

    def take(self, timeout_s: float) -> list[Message]:
        stopping = self._stop.is_set()
        messages = self._intake.admit(self._reader.take(timeout_s))
        if stopping and not _is_last(messages):
            return [*messages, *self._intake.ending()]
        return messages


def _write(writer: PipeWriter, output: Sequence[Message]) -> None:
    writer.send(output)
    writer.listen(0)
    while not (writer.has_room or writer.finished):
        writer.listen(_TICK_S)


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
    while not _is_last(messages := inlet.take(_TICK_S)):
        deliver(pipeline.push(*messages) if messages else [])
    output = pipeline.push(*messages)
    deliver(output if _is_last(output) else [*output, EndOfStream()])


def _is_last(messages: Sequence[Message]) -> bool:
    return bool(messages) and isinstance(messages[-1], EndOfStream)


def _text(name: str) -> str:
    """A file's name need not be valid Unicode, and msgpack's text must."""
    return name.encode(errors="replace").decode()
