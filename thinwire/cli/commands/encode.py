"""`thinwire encode`."""

import logging
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Annotated

import typer

from thinwire.cli.console import note
from thinwire.cli.input_options import with_input_options
from thinwire.cli.listening import chosen_inputs, open_source
from thinwire.cli.options import (
    BitRateOption,
    GraphOption,
    MicOption,
    ModelOption,
    MtuOption,
    ParityOption,
    PluginOption,
    SetOption,
    plan_from_options,
)
from thinwire.cli.signals import stop_signal
from thinwire.stages.io.read_options import ReadOptions

_SPREADING_FACTORS = (7, 9, 12)
_LORA_MTU = 255


@with_input_options()
def command(
    file: Annotated[
        str | None, typer.Argument(metavar="FILE", help="A recording; - is standard input.")
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="OUT", help="The file to write, or - to pipe."),
    ] = None,
    as_hex: Annotated[
        bool, typer.Option("--hex", help="Write datagrams, one a line, as an OUT.hex does.")
    ] = False,
    mtu: MtuOption = None,
    parity: ParityOption = 0,
    mic: MicOption = False,
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    bit_rate: BitRateOption = None,
    *,
    options: ReadOptions,
) -> None:
    """Write a small .tw file, or datagrams for a radio.

    `recognize` reads either as it would the recording.
    """
    (path,) = chosen_inputs([] if file is None else [file], mic, options)
    if output is None and not as_hex:
        raise typer.BadParameter("name the file to write with -o, or print datagrams with --hex")
    output = "-" if output is None else output
    as_hex |= output.lower().endswith(".hex")

    from thinwire.graphs.runtime.inputs import files_of
    from thinwire.stages.channel.tw_file import write_tw
    from thinwire.stages.errors import GraphError, InputError, OutputError
    from thinwire.stages.files import atomic_write, check_writable
    from thinwire.stages.messages import Block, Message
    from thinwire.transports.datagram.writer import DEFAULT_MTU, DatagramWriter

    plan = plan_from_options(graph, model, settings, plugins, bit_rate)
    encoder, codec, writer = plan.encoder, plan.codec, None
    # A .tw file can hold a rate that no datagram can name.
    with suppress(*(() if as_hex else (GraphError,))):
        writer = DatagramWriter(codec, plan.bit_rate, mtu or DEFAULT_MTU, parity)
    if output != "-":
        check_writable(output, [*filter(None, [file]), *files_of(plan), *(plugins or ())])
    elif sys.stdout.isatty() and not as_hex:
        raise OutputError("a .tw file is not text; pipe it somewhere, or name a file with -o")

    codes = plan.format_of(encoder)
    stream, sizes, frames = list[Message](), list[int](), 0
    with ExitStack() as stack:
        if path in (None, "-"):  # Ctrl-C is how a live input ends; a file would be cut short.
            stack.enter_context(stop_signal(options.stop))
        opened = open_source(plan, path, options)
        written = sys.stdout.buffer if output == "-" else stack.enter_context(atomic_write(output))
        for item in opened.pipeline(plan, until=encoder).run(opened.messages):
            frames += len(item.data) if isinstance(item, Block) else 0
            stream += [] if as_hex else [item]
            for datagram in writer.accept(item) if writer else ():
                sizes.append(len(datagram))
                if as_hex:
                    written.write(f"{datagram.hex()}\n".encode())
                    written.flush()
        try:
            content = b"" if as_hex else write_tw(stream, codes, codec.tag)
        except InputError as error:
            raise InputError(f"{opened.name}: {error}") from error
        written.write(content)
        written.flush()

    if not frames:
        logging.getLogger(__name__).warning("%s: no speech was found", opened.name)
    size = sum(sizes) if as_hex else len(content)
    note(f"wrote {size:,} bytes for {frames / codes.rate_hz:.2f} s of speech")
    if sizes:
        note(_describe_datagrams(sizes))


def _describe_datagrams(sizes: Sequence[int]) -> str:
    from thinwire.transports.datagram.airtime import lora_airtime_s

    count = f"{len(sizes):,} datagram{'s' * (len(sizes) != 1)}"
    text = f"on a radio: {sum(sizes):,} bytes in {count} of at most {max(sizes)} bytes"
    if max(sizes) > _LORA_MTU:
        return f"{text}, which is too long for LoRa"
    times = (
        f"{sum(lora_airtime_s(size, factor) for size in sizes):.2f} s at SF{factor}"
        for factor in _SPREADING_FACTORS
    )
    return f"{text}; LoRa airtime {', '.join(times)}"
