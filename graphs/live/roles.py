"""How a graph is shared out between a handset, a channel process and a server.

The handset runs the parts before the one called `link`, and the server those after it. Any of the
three can simulate the link, and exactly one does: the one with the strongest claim, or among
equals the last along the path.
"""

import logging
from collections.abc import Iterable
from dataclasses import fields

from thinwire.graphs.loading.spec import SOURCE
from thinwire.graphs.loading.wiring import Node
from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError
from thinwire.stages.messages import Format, Message

logger = logging.getLogger(__name__)

LINK_PART = "link"
# A channel process adds 1, since the link is all that it is there for.
_DEFAULTS, _FROM_GRAPH, _FROM_COMMAND_LINE = 0, 2, 4
_TIMING = ("delay_ms", "jitter_ms", "bandwidth")


class Roles:
    """Where a plan is cut, and how strongly this process wants to simulate the link."""

    def __init__(self, plan: Plan) -> None:
        if len(plan.parts) < 2:
            raise GraphError(f"{plan.spec.name} has one part; it needs a handset and a recogniser")
        self.plan = plan
        if LINK_PART in plan.parts[1:-1]:
            self.handset_end, self.link_end = plan.span(LINK_PART)
        else:
            self.handset_end = self.link_end = plan.span(plan.parts[0])[1]
        if plan.format_of(self.handset_end) != plan.format_of(self.link_end):
            self.link_end = self.handset_end  # it cannot move, so it is the server's
        self.link_nodes = plan.between(self.handset_end, self.link_end)
        self.link_claim = self._claim()
        self._warned = False

    def require_link(self) -> None:
        """Refuse a graph that gives a channel process nothing to run."""
        if not self.link_nodes:
            raise GraphError(
                f"{self.plan.spec.name} needs a part called '{LINK_PART}' between two others, "
                "whose output has the format of its input"
            )

    def wins_link(self, claim: int, before: int = 0, after: int = -1) -> bool:
        """Whether this process simulates the link, given the claims along the path."""
        wins = before <= claim > after
        if not wins and claim >= _FROM_COMMAND_LINE and not self._warned:
            self._warned = True
            logger.warning("another process simulates the link, so the settings here are not used")
        return wins

    def given_on_command_line(self, nodes: Iterable[Node]) -> list[str]:
        """The `--set` options that were given for these stages."""
        ids = {node.id for node in nodes}
        stages = (stage for stage in self.plan.spec.stages if stage.id in ids)
        places = (setting.place for stage in stages for setting in stage.settings.values())
        return [str(place) for place in places if not place.line]  # a file's always have one

    def _claim(self) -> int:
        if self.given_on_command_line(self.link_nodes):
            return _FROM_COMMAND_LINE
        for node in self.link_nodes:
            defaults = {field.name: field.default for field in fields(node.stage_type)}
            if node.stage_type.name != "channel" or node.values != defaults:
                return _FROM_GRAPH
        return _DEFAULTS


class Link:
    """One connection's run of the link part."""

    def __init__(self, roles: Roles, stream: Format, stream_number: int) -> None:
        formats, steps = {roles.handset_end: stream}, []
        for node in roles.link_nodes:
            # Made for the stream at hand, so a channel process need not have the ends' graph.
            stage = node.stage_type(**node.values)
            if checkpoint := roles.plan.model.checkpoints.get(node.id):
                stage.learned = checkpoint.arrays  # type: ignore[attr-defined]
            formats[node.id] = stage.negotiate(*(formats[name] for name in node.inputs))
            steps.append((node.id, stage.fork(stream_number), node.inputs))
        self._pipeline = Pipeline(roles.handset_end, steps, stream)

    def push(self, messages: Iterable[Message]) -> list[Message]:
        """What arrives of these messages."""
        return self._pipeline.push(*messages)

    def report(self) -> str:
        """What the link did to the stream."""
        stages = self._pipeline.stages.values()
        return "; ".join(str(stage.damage) for stage in stages if hasattr(stage, "damage"))


def needs_clock(plan: Plan, after: str = SOURCE, until: str | None = None) -> bool:
    """Whether what these stages make of packets may depend on the packets' times."""
    return any(
        any(node.values[name] for name in _TIMING)
        if node.stage_type.name == "channel"
        else node.stage_type.name != "depacketizer"
        for node in plan.between(after, until)
        if plan.format_of(node.inputs[0]).kind == "packets"
    )
