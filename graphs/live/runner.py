"""Running the parts that share a process: in one thread, or on threads joined by queues."""

import threading
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial

from thinwire.graphs.live.feed import Feed
from thinwire.graphs.live.inlets import Inlet, is_last, on_failure
from thinwire.graphs.live.protocols import protocol_for
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError
from thinwire.stages.messages import EndOfStream, Message
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.endpoints import TICK_S, Uplink
from thinwire.transports.queues import BoundedQueue, BrokenOff
from thinwire.transports.security import Security

QUEUE = "queue"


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
    settings: LinkSettings = field(default_factory=LinkSettings)
    wait_s: float | None = None

    def run_input(self, opened: Input) -> None:
        """Run the first parts."""
        rate_hz = self.plan.format_of(opened.after, opened.source).rate_hz
        with closing(Feed(opened.messages, rate_hz)) as feed:
            self._run(opened, feed)
            feed.raise_any()

    def run_listening(self, url: str, announce: Callable[[str], None]) -> None:
        """Run later parts on the one stream that another process sends."""
        protocol = protocol_for(url, self.security, wait_s=self.wait_s)
        inlet = protocol.part_inlet(self.plan, self.plan.span(self.parts[0])[0], self.stop)
        with inlet.accepting(announce) as stream:
            if stream:
                self.plan = stream.plan
                self._run(stream.opened, inlet)

    def _run(self, opened: Input, inlet: Inlet) -> None:
        cut = self.plan.span(self.parts[-1])[1]
        if sink := self.sink:
            _run_threads(inlet, self._pipelines(opened, cut), partial(sink, opened.name))
            return
        protocol = protocol_for(self.next_url, self.security, self.settings)
        outlet = protocol.part_outlet(self.plan, cut, self.timeout_s)
        with closing(outlet), outlet.sending(opened) as uplink:
            self._send(inlet, self._pipelines(opened, outlet.cut), uplink)

    def _send(self, inlet: Inlet, pipelines: Sequence[Pipeline], uplink: Uplink) -> None:
        client = uplink.client

        def write(output: Sequence[Message]) -> None:
            uplink.send(output)
            list(uplink.poll(0))
            while not (uplink.has_room or client.finished):
                list(uplink.poll(TICK_S))

        with on_failure(client.abort):
            while not client.opened:
                if self.stop.is_set():
                    return
                list(uplink.poll(TICK_S))
            _run_threads(inlet, pipelines, write)
            while not client.finished:
                list(uplink.poll(TICK_S))

    def _pipelines(self, opened: Input, end: str) -> list[Pipeline]:
        """One for each thread. A bitstream may enter after some parts, which then do not run."""
        plan = self.plan
        cuts = [plan.span(part)[0] for part in self.parts[1:] if part in plan.spec.transports]
        if end not in {opened.after, *(node.id for node in plan.between(opened.after))}:
            raise GraphError(f"{opened.name} enters the graph after the part '{self.parts[-1]}'")
        still_to_run = {opened.after, end, *(node.id for node in plan.between(opened.after, end))}
        pipelines = []
        for cut in [*cuts, end]:
            if cut in still_to_run:
                pipelines.append(opened.pipeline(plan, cut))
                opened = replace(opened, after=cut)
        return pipelines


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
    while not is_last(messages := inlet.take(TICK_S)):
        deliver(pipeline.push(*messages) if messages else [])
    output = pipeline.push(*messages)
    deliver(output if is_last(output) else [*output, EndOfStream()])
