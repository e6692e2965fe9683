"""The simulated link, for packets and for datagrams.

The damage itself is done by stages, usually by `channel` alone. A `Link` runs those stages apart
from the rest of their graph, on a stream that the graph need not have made. Evaluation, a handset,
a server and `thinwire channel` all use it, so the same settings and seed do the same damage in
each. It reads no clock: a packet goes in with the time at which it was sent, and comes out with the
time at which it arrives.
"""

from collections.abc import Iterable

from thinwire.graphs.loading.spec import SOURCE
from thinwire.graphs.loading.wiring import Node
from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.messages import Format, Message
from thinwire.stages.stage import Learner

DATAGRAMS = Format("packets", 1.0)
"""To a link, a datagram is a packet with no known layout, so it is only ever lost whole."""


class Link:
    """One stream's way through the stages that simulate a link."""

    def __init__(
        self, plan: Plan, nodes: Iterable[Node], stream: Format, stream_number: int
    ) -> None:
        """`nodes` are in order. An input from outside them is replaced by the stream so far."""
        formats, steps, last = {SOURCE: stream}, [], SOURCE
        entries: dict[str, str] = {}
        for node in nodes:
            inputs = [n if n in formats else entries.setdefault(n, last) for n in node.inputs]
            stage = node.stage_type(**node.values)
            if isinstance(stage, Learner) and (checkpoint := plan.model.checkpoints.get(node.id)):
                stage.learned = checkpoint.arrays
            formats[node.id] = stage.negotiate(*(formats[name] for name in inputs))
            steps.append((node.id, stage.fork(stream_number), inputs))
            last = node.id
        self._pipeline = Pipeline(SOURCE, steps, stream)

    def push(self, messages: Iterable[Message]) -> list[Message]:
        """What arrives of these messages. A packet may be held until a later message is pushed."""
        return self._pipeline.push(*messages)

    def report(self) -> str:
        """What the link did to the stream."""
        stages = self._pipeline.stages.values()
        return "; ".join(filter(None, (stage.link_report() for stage in stages)))
