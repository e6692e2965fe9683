"""Opening a file, standard input or the microphone, and finding where it enters a graph."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from thinwire.graphs.loading.spec import SOURCE
from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO, Plan
from thinwire.stages.channel.tw_file import MAGIC, MAX_BYTES, read_tw
from thinwire.stages.codec.telephony.phone_files import open_frames
from thinwire.stages.errors import GraphError, InputError, ModelError
from thinwire.stages.io.byte_stream import ByteStream, ReadOptions, open_stream
from thinwire.stages.io.sources import Source, decode_audio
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


def open_input(plan: Plan, path: str | Path, options: ReadOptions | None = None) -> Input:
    """Open a file for this graph. Its content says what it is, whatever its name."""
    stream = open_stream(path, options)
    if stream.peek(len(MAGIC)) == MAGIC:
        return _open_tw(plan, stream)
    formats = [plan.format_of(stage_id) for stage_id in plan.nodes]
    return enter(plan, open_frames(stream, formats) or decode_audio(stream))


def enter(plan: Plan, source: Source) -> Input:
    """Audio enters at the start; a bitstream, after the stage that would have made it."""
    if source.format.kind == "audio":
        return Input(source.name, source.messages(), source.format)
    for stage_id in plan.nodes:
        if plan.format_of(stage_id) == source.format:
            return Input(source.name, source.messages(), after=stage_id)
    raise InputError(f"{source.name}: the graph {plan.spec.name} reads no {source.format.kind}")


def encoder_of(plan: Plan) -> str:
    """The stage whose codes a `.tw` file holds: the last to make any before the link."""
    encoder = None
    for node in plan.nodes.values():
        kind = plan.format_of(node.id).kind
        if kind == "packets" or node.stage_type.name == "channel":
            break
        if kind == "codes":
            encoder = node
    if encoder is None:
        raise GraphError(f"{plan.spec.name} makes no codes, so it cannot write or read .tw files")
    if encoder in plan.untrained():
        raise ModelError(f"{encoder.place}: {plan.untrained_message(encoder.id)}")
    return encoder.id


def files_of(plan: Plan, *, with_model: bool = True) -> list[Path]:
    """The files that a graph was made from, which no output may replace."""
    values = (value for node in plan.nodes.values() for value in node.values.values())
    model = [plan.model.path] if with_model and plan.model.path else []
    return [*plan.spec.files, *model, *(value for value in values if isinstance(value, Path))]


def _open_tw(plan: Plan, stream: ByteStream) -> Input:
    try:
        encoder = encoder_of(plan)
    except GraphError as error:
        raise InputError(f"{stream.name}: {error}") from error
    messages = read_tw(stream.read(MAX_BYTES + 1), plan.format_of(encoder), stream.name)
    return Input(stream.name, messages, after=encoder)
