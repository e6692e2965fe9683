"""Opening a file, standard input or the microphone, and finding where it enters a graph."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from thinwire.graphs.pipeline import Pipeline
from thinwire.graphs.plan import TELEPHONE_AUDIO, Plan
from thinwire.graphs.spec import SOURCE
from thinwire.stages.audio.sources import Source, open_audio
from thinwire.stages.errors import InputError
from thinwire.stages.messages import Format, Message


@dataclass(frozen=True)
class Input:
    """A stream that stands in for the output of the stage `after`. It can be read once."""

    name: str
    messages: Iterable[Message]
    source: Format = TELEPHONE_AUDIO
    after: str = SOURCE

    def pipeline(self, plan: Plan, until: str | None = None, stream_number: int = 0) -> Pipeline:
        """The stages that this input has still to go through."""
        return plan.pipeline(
            self.source, after=self.after, until=until, stream_number=stream_number
        )


def open_input(plan: Plan, path: str | Path) -> Input:
    """Open a file for this graph."""
    return enter(plan, open_audio(path))


def enter(plan: Plan, source: Source) -> Input:
    """Audio enters at the start; a bitstream, after the stage that would have made it."""
    if source.format.kind == "audio":
        return Input(source.name, source.messages(), source.format)
    for stage_id in plan.nodes:
        if plan.format_of(stage_id).kind == source.format.kind:
            return Input(source.name, source.messages(), after=stage_id)
    raise InputError(f"{source.name}: the graph {plan.spec.name} reads no {source.format.kind}")
