"""Simulating the link inside a handset or a server that was given link settings.

A handset, a channel process and a server can each simulate the link, and exactly one does: the one
with the strongest claim, or among equals the last along the path. A handset or server with no link
settings claims nothing, and runs the plain `Client` or `RecognizerSession`, which know no claims.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

from thinwire.graphs.live.cuts import given_on_command_line, needs_clock
from thinwire.graphs.live.recognizer import RecognizerSession
from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.messages import Format, Message
from thinwire.transports.session.client import Client
from thinwire.transports.session.description import outline_of
from thinwire.transports.session.wire import Hello, Welcome

logger = logging.getLogger(__name__)

# A channel process adds 1, since the link is all that it is there for.
_DEFAULTS, _FROM_GRAPH, _FROM_COMMAND_LINE = 0, 2, 4


class Simulator:
    """A graph's link part, and how strongly this process claims to run it."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self._warned = plan, False
        self.entry, end = plan.cuts
        self.nodes = plan.between(self.entry, end)
        self.needs_clock = needs_clock(plan, self.entry, end)
        self.claim = _DEFAULTS
        for node in self.nodes:
            defaults = {field.name: field.default for field in fields(node.stage_type)}
            if not node.stage_type.simulates_link or node.values != defaults:
                self.claim = _FROM_GRAPH
        if given_on_command_line(plan, self.nodes):
            self.claim = _FROM_COMMAND_LINE

    def link(self, stream: Format, number: int, before: int, after: int) -> "Link | None":
        """A stream's link, unless a claim from before or after this process is stronger."""
        if before <= self.claim > after:
            return Link(self, stream, number)
        if self.claim >= _FROM_COMMAND_LINE and not self._warned:
            self._warned = True
            logger.warning("another process simulates the link, so the settings here are not used")
        return None


class Link:
    """One connection's run of the link part."""

    def __init__(self, simulator: Simulator, stream: Format, stream_number: int) -> None:
        formats, steps = {simulator.entry: stream}, []
        for node in simulator.nodes:
            # Each stage is made for the stream at hand, which need not come from this graph.
            stage = node.stage_type(**node.values)
            if checkpoint := simulator.plan.model.checkpoints.get(node.id):
                stage.learned = checkpoint.arrays  # type: ignore[attr-defined]
            formats[node.id] = stage.negotiate(*(formats[name] for name in node.inputs))
            steps.append((node.id, stage.fork(stream_number), node.inputs))
        self._pipeline = Pipeline(simulator.entry, steps, stream)

    def push(self, messages: Iterable[Message]) -> list[Message]:
        """What arrives of these messages."""
        return self._pipeline.push(*messages)

    def report(self) -> str:
        """What the link did to the stream."""
        stages = self._pipeline.stages.values()
        return "; ".join(filter(None, (stage.link_report() for stage in stages)))


class SimulatingClient(Client):
    """A handset's client that damages what it sends."""

    def __init__(self, simulator: Simulator, hello: Hello, *arguments: Any) -> None:
        super().__init__(replace(hello, link_claim=simulator.claim), *arguments)
        self._simulator = simulator

    def begin(self, welcome: Welcome) -> None:
        stream, number = outline_of(self.hello.description), self.hello.stream_number
        self._link = self._simulator.link(stream, number, 0, welcome.link_claim)
        super().begin(welcome)

    def transmit(self, messages: Sequence[Message], welcome: Welcome) -> None:
        super().transmit(self._link.push(messages) if self._link else messages, welcome)


class SimulatingSession(RecognizerSession):
    """A server's session that damages what it receives."""

    def __init__(self, simulator: Simulator, *arguments: Any) -> None:
        self._simulator = simulator
        super().__init__(*arguments)

    def welcome(self, stream: Format, welcome: Welcome) -> None:
        simulator, hello = self._simulator, self.hello
        self._link = simulator.link(stream, hello.stream_number, hello.link_claim, -1)
        wants_clock = welcome.wants_clock or (self._link is not None and simulator.needs_clock)
        super().welcome(stream, Welcome(simulator.claim, wants_clock))

    def take(self, messages: Sequence[Message]) -> None:
        super().take(self._link.push(messages) if self._link else messages)


def client_type(plan: Plan) -> Callable[..., Client]:
    """What makes a handset's clients: plain ones, unless the graph has link settings."""
    simulator = Simulator(plan)
    return partial(SimulatingClient, simulator) if simulator.claim else Client


def session_type(plan: Plan) -> Callable[..., RecognizerSession]:
    """The same for a server's sessions."""
    simulator = Simulator(plan)
    return partial(SimulatingSession, simulator) if simulator.claim else RecognizerSession
