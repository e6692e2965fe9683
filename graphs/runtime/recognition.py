"""Recognising whatever a file holds: audio, a bitstream or `.tw` files."""

from collections.abc import Iterator
from pathlib import Path

from thinwire.graphs.runtime.codecs import encoder_of
from thinwire.graphs.runtime.inputs import Input, open_recording
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.channel.tw_file import MAX_BYTES, looks_like_tw, split_tw
from thinwire.stages.io.byte_stream import ByteStream, ReadOptions, open_stream
from thinwire.stages.messages import Result


def recognize_file(
    readers: Readers, path: str | Path, options: ReadOptions | None = None, salvage: bool = False
) -> Iterator[Result]:
    """Each result as soon as it is known, guesses included."""
    stream = open_stream(path, options)
    if looks_like_tw(stream.peek(4), salvage):
        yield from _recognize_tw(readers, stream, salvage)
    else:
        plan = readers.for_audio()
        yield from results_of(plan, open_recording(plan, stream))


def results_of(plan: Plan, opened: Input) -> Iterator[Result]:
    """Run an input through the rest of its graph."""
    output = opened.pipeline(plan).run(opened.messages)
    return (message for message in output if isinstance(message, Result))


def _recognize_tw(readers: Readers, stream: ByteStream, salvage: bool) -> Iterator[Result]:
    origin_s = 0.0
    for file in split_tw(stream.read(MAX_BYTES + 1), stream.name, salvage):
        plan = readers.for_tw(file, stream.name)
        encoder = encoder_of(plan)
        codes = plan.format_of(encoder)
        messages = file.messages(codes, origin_s)
        yield from results_of(plan, Input(stream.name, messages, after=encoder))
        origin_s += file.length_s(codes)
