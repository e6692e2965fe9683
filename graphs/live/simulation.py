"""Deciding which process simulates the link, and doing so inside a handset or a server.

A handset, a channel process and a server can each be given link settings, but a stream must be
damaged only once. So each has a *claim*, a number that says how directly the user asked it to
simulate. The hello carries the strongest claim towards the server, and the welcome carries the
strongest back. The process with the strongest claim simulates; among equals, the one nearest the
server does. A handset or server with no link settings claims nothing, and runs none of this code.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from typing import Any

from thinwire.graphs.live.cuts import given_on_command_line, needs_clock
from thinwire.graphs.live.recognizer import RecognizerSession
from thinwire.graphs.runtime.link import Link
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError, ModelError
from thinwire.stages.messages import Format, Message
from thinwire.transports.session.client import Client
from thinwire.transports.session.description import describe, outline_of
from thinwire.transports.session.wire import Description, Hello, Welcome

logger = logging.getLogger(__name__)

# These are the claims. A channel process adds 1, because simulating is its only job.
_DEFAULTS, _FROM_GRAPH, _FROM_COMMAND_LINE = 0, 2, 4


class Simulator:
    """A graph's link part, and how strongly this process claims to run it."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self._warned = plan, False
        self.nodes = plan.between(*plan.cuts)
        self.needs_clock = needs_clock(plan, *plan.cuts)
        self.claim = _DEFAULTS
        for node in self.nodes:
            defaults = {field.name: field.default for field in fields(node.stage_type)}
            if not node.stage_type.simulates_link or node.values != defaults:
                self.claim = _FROM_GRAPH
        if given_on_command_line(plan, self.nodes):
            self.claim = _FROM_COMMAND_LINE

    def format_for(self, description: Description) -> Format:
        """A stream's format. An outline cannot find the frames in a variable-rate packet, so the
        graph's own format is preferred if it fits."""
        with suppress(GraphError, ModelError):
            if describe(own := self.plan.format_of(self.plan.cuts[0])) == description:
                return own
        return outline_of(description)

    def link(self, stream: Format, number: int, before: int, after: int) -> Link | None:
        """A stream's link, unless a claim from before or after this process is stronger."""
        if before <= self.claim > after:
            return Link(self.plan, self.nodes, stream, number)
        if self.claim >= _FROM_COMMAND_LINE and not self._warned:
            self._warned = True
            logger.warning("another process simulates the link, so the settings here are not used")
        return None


class SimulatingClient(Client):
    """A handset's client that damages what it sends."""

    def __init__(self, simulator: Simulator, hello: Hello, *arguments: Any) -> None:
        super().__init__(replace(hello, link_claim=simulator.claim), *arguments)
        self._simulator = simulator

    def begin(self, welcome: Welcome) -> None:
        stream = self._simulator.format_for(self.hello.description)
        self._link = self._simulator.link(stream, self.hello.stream_number, 0, welcome.link_claim)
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
