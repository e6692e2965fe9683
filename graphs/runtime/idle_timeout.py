"""Ending an input once nobody has spoken for a while."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from thinwire.graphs.loading.spec import SOURCE
from thinwire.graphs.runtime.channels import ChannelPipelines
from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError
from thinwire.stages.io.sources import Source
from thinwire.stages.messages import Array, Block, End, Message, Start

_STEP_S = 0.1


def until_idle(plan: Plan, source: Source, after: str, timeout_s: float) -> Source:
    """The source, cut short where the graph's endpointer has found no speech for so long.

    A second copy of the stages up to the endpointer watches for speech. They are cheap, and so this
    works alike whether the rest of the graph runs here or on a server.
    """
    endpointers = [node.id for node in plan.between(after) if node.stage_type.finds_utterances]
    if not endpointers:
        raise GraphError(f"--idle-timeout needs an endpointer, which {plan.spec.name} lacks")

    def make_pipeline() -> Pipeline:
        if after == SOURCE:
            return plan.pipeline(source.format, until=endpointers[0], gathers=False)
        return plan.pipeline(after=after, until=endpointers[0])

    return replace(source, blocks=_cut_short(source, make_pipeline, timeout_s))


def _cut_short(
    source: Source, make_pipeline: Callable[[], Pipeline], timeout_s: float
) -> Iterator[Array]:
    rate_hz, push = source.format.rate_hz, _push_function(source, make_pipeline)
    rows, speakers, quiet_since_s = 0, 0, 0.0
    push(Start())
    for piece in _pieces(source.blocks, round(_STEP_S * rate_hz)):
        yield piece
        rows += len(piece)
        now_s = rows / rate_hz
        # An empty block marks a stall, after which the stream begins afresh.
        for mark in push(Block(piece)) if len(piece) else push(End(now_s)) + push(Start(now_s)):
            if isinstance(mark, Start):
                speakers += 1
            elif isinstance(mark, End):
                speakers, quiet_since_s = speakers - 1, max(quiet_since_s, mark.time_s)
        if not speakers and now_s - quiet_since_s >= timeout_s:
            message = "%s: stopped listening, as nobody spoke for %g s"
            logging.getLogger(__name__).warning(message, source.name, timeout_s)
            return


def _push_function(
    source: Source, make_pipeline: Callable[[], Pipeline]
) -> Callable[[Message], list[Message]]:
    if not source.by_channel:
        return make_pipeline().push
    channels = ChannelPipelines(make_pipeline)
    return lambda message: [item for _, item in channels.push(message)]


def _pieces(blocks: Iterable[Array], rows: int) -> Iterator[Array]:
    for block in blocks:
        yield from (block[first : first + rows] for first in range(0, len(block) or 1, rows))
