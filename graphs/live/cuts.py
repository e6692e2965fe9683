"""Where a graph is cut between a handset, the link and a server.

The handset runs the parts before the one called `link`, and the server those after it.
"""

from collections.abc import Iterable

from thinwire.graphs.loading.wiring import Node
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError

LINK_PART = "link"


def cuts_of(plan: Plan) -> tuple[str, str]:
    """The ids of the handset's last stage, and of the last stage before the server's."""
    if len(plan.parts) < 2:
        raise GraphError(f"{plan.spec.name} has one part; it needs a handset and a recogniser")
    if LINK_PART not in plan.parts[1:-1]:
        return (plan.span(plan.parts[0])[1],) * 2
    handset_end, link_end = plan.span(LINK_PART)
    # A link part that changes the format cannot move between processes, so the server runs it.
    movable = plan.format_of(handset_end) == plan.format_of(link_end)
    return handset_end, link_end if movable else handset_end


def given_on_command_line(plan: Plan, nodes: Iterable[Node]) -> list[str]:
    """The `--set` options that were given for these stages."""
    ids = {node.id for node in nodes}
    stages = (stage for stage in plan.spec.stages if stage.id in ids)
    places = (setting.place for stage in stages for setting in stage.settings.values())
    return [str(place) for place in places if not place.line]  # Those in a file have a line.


def needs_clock(plan: Plan, after: str, until: str | None = None) -> bool:
    """Whether what these stages make of packets may depend on the packets' times."""
    stages = (plan.connected()[node.id] for node in plan.between(after, until))
    return any(s.sources[0].kind == "packets" and s.stage.needs_packet_times() for s in stages)
