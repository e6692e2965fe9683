"""What a process needs to know of the stages on its side of a cut in the graph."""

from collections.abc import Iterable

from thinwire.graphs.loading.wiring import Node
from thinwire.graphs.runtime.plan import Plan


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
