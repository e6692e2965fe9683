"""Opening a file, standard input or the microphone, and finding where it enters a graph."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from thinwire.graphs.loading import codec_registry
from thinwire.graphs.loading.spec import SOURCE
from thinwire.graphs.runtime.grammars import give_grammar
from thinwire.graphs.runtime.idle_timeout import until_idle
from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO, Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.channel.tw_file import MAGIC, MAX_BYTES, TwFile, split_tw
from thinwire.stages.codec.telephony.phone_files import open_frames
from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import ByteStream, open_stream
from thinwire.stages.io.read_options import ReadOptions
from thinwire.stages.io.sources import Source, decode_audio
from thinwire.stages.messages import Block, EndOfStream, Format, Message

if TYPE_CHECKING:
    from thinwire.stages.recognition.grammars.grammar import Grammar


@dataclass(frozen=True)
class Input:
    """A stream that stands in for the output of the stage `after`. It can be read once."""

    name: str
    messages: Iterable[Message]
    source: Format = TELEPHONE_AUDIO
    after: str = SOURCE
    by_channel: bool = False
    """Whether its blocks have a column for each channel, and so need a pipeline for each."""
    grammar: "Grammar | None" = None
    """The grammar to use in place of the graph's own."""
    live: bool = True
    """Whether a message may have to be waited for."""

    def bursts(self) -> Iterator[list[Message]]:
        """Each block in a list with the marks beside it, to save calls. Live ones come singly."""
        burst, blocks = list[Message](), 0
        for message in self.messages:
            blocks += isinstance(message, Block)
            if blocks > 1:
                yield burst
                burst, blocks = [], 1
            burst.append(message)
            # A source raises its error just after EndOfStream, which must have gone out by then.
            if self.live or isinstance(message, EndOfStream):
                yield burst
                burst, blocks = [], 0

    def pipeline(self, plan: Plan, until: str | None = None, stream_number: int = 0) -> Pipeline:
        """The stages that this input has still to go through."""
        pipeline = plan.pipeline(
            self.source, after=self.after, until=until, stream_number=stream_number
        )
        if self.grammar is not None:
            give_grammar(plan, pipeline, self.grammar)
        return pipeline


def open_input(plan: Plan, path: str | Path, options: ReadOptions | None = None) -> Input:
    """Open a file for this graph. Its content says what it is, whatever its name."""
    stream = open_stream(path, options)
    if stream.peek(len(MAGIC)) == MAGIC:
        return _open_tw(plan, stream)
    return open_recording(plan, stream)


def open_recording(plan: Plan, stream: ByteStream) -> Input:
    """Audio, or the bitstream of a telephone codec."""
    formats = [connected.output for connected in plan.connected().values()]
    source = open_frames(stream, formats) or decode_audio(stream)
    return replace(enter(plan, source, stream.options), live=not stream.is_file)


def enter(plan: Plan, source: Source, options: ReadOptions | None = None) -> Input:
    """Audio enters at the start; a bitstream, after the stage that would have made it."""
    is_audio = source.format.kind == "audio"
    makers = (stage_id for stage_id in plan.nodes if plan.format_of(stage_id) == source.format)
    if (after := SOURCE if is_audio else next(makers, None)) is None:
        raise InputError(f"{source.name}: the graph {plan.spec.name} reads no {source.format.kind}")
    if options and options.idle_timeout_s:
        source = until_idle(plan, source, after, options.idle_timeout_s)
    audio = source.format if is_audio else TELEPHONE_AUDIO
    return Input(source.name, source.messages(), audio, after, source.by_channel)


def files_of(plan: Plan, *, with_model: bool = True) -> list[Path]:
    """The files that a graph was made from, which no output may replace."""
    values = (value for node in plan.nodes.values() for value in node.values.values())
    model = [plan.model.path] if with_model and plan.model.path else []
    codecs = {codec_registry.by_name(stage.codec).path for stage in plan.spec.stages if stage.codec}
    model += [*codecs, *(path.with_suffix(".model") for path in codecs)]
    return [*plan.spec.files, *model, *(value for value in values if isinstance(value, Path))]


def _open_tw(plan: Plan, stream: ByteStream) -> Input:
    files, readers = split_tw(stream.read(MAX_BYTES + 1), stream.name), Readers(plan)
    for file in files:
        if (theirs := readers.for_tw(file, stream.name).bit_rate) != plan.bit_rate:
            raise InputError(
                f"{stream.name}: encoded at {theirs:g} bit/s, but the graph is set to "
                f"{plan.bit_rate:g}; give --bit-rate {theirs:g}"
            )
    encoder = plan.encoder
    return Input(stream.name, _joined(files, plan.format_of(encoder)), after=encoder)


def _joined(files: Iterable[TwFile], codes: Format) -> Iterator[Message]:
    origin_s = 0.0
    for file in files:
        yield from (m for m in file.messages(codes, origin_s) if not isinstance(m, EndOfStream))
        origin_s += file.length_s(codes)
    yield EndOfStream()
