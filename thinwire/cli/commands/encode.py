"""`thinwire encode`."""

import logging
import sys
from contextlib import nullcontext
from typing import Annotated

import typer

from thinwire.cli.console import note
from thinwire.cli.options import (
    BitRateOption,
    ChannelsOption,
    GraphOption,
    ModelOption,
    PluginOption,
    RateOption,
    RawFormatOption,
    SetOption,
    plan_from_options,
)
from thinwire.cli.signals import stop_signal


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A recording; - is standard input.")],
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="OUT.tw", help="The file to write, or - to pipe."),
    ],
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    bit_rate: BitRateOption = None,
    rate_hz: RateOption = None,
    raw_format: RawFormatOption = "s16le",
    raw_channels: ChannelsOption = 1,
) -> None:
    """Write the handset's bitstream as a small .tw file.

    `recognize` and `send` read such a file as they would the recording.
    """
    from thinwire.graphs.runtime.codecs import codec_of, encoder_of
    from thinwire.graphs.runtime.inputs import files_of, open_input
    from thinwire.stages.channel.tw_file import write_tw
    from thinwire.stages.errors import InputError, OutputError
    from thinwire.stages.files import atomic_write, check_writable
    from thinwire.stages.io.byte_stream import ReadOptions
    from thinwire.stages.messages import Block

    plan = plan_from_options(graph, model, settings, plugins, bit_rate)
    encoder = encoder_of(plan)
    if output != "-":
        check_writable(output, [file, *files_of(plan), *(plugins or ())])
    elif sys.stdout.isatty():
        raise OutputError("a .tw file is not text; pipe it somewhere, or name a file with -o")

    codes = plan.format_of(encoder)
    options = ReadOptions(rate_hz, raw_format, raw_channels)
    # Ctrl-C is how a live pipe is meant to end; a file would only be cut short.
    with stop_signal(options.stop) if file == "-" else nullcontext():
        opened = open_input(plan, file, options)
        messages = list(opened.pipeline(plan, until=encoder).run(opened.messages))
    try:
        content = write_tw(messages, codes, codec_of(plan).tags[0])
    except InputError as error:
        raise InputError(f"{opened.name}: {error}") from error
    if output == "-":
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    else:
        with atomic_write(output) as written:
            written.write(content)

    speech_s = sum(len(m.data) for m in messages if isinstance(m, Block)) / codes.rate_hz
    if not speech_s:
        logging.getLogger(__name__).warning("%s: no speech was found", opened.name)
    note(f"wrote {len(content):,} bytes for {speech_s:.2f} s of speech")
