"""`thinwire send`."""

from collections.abc import Callable
from typing import Annotated

import typer

from thinwire.cli.listening import chosen_inputs, listen
from thinwire.cli.network import (
    DEFAULT_URL,
    ConnectOption,
    KeyOption,
    ServerKeyOption,
    TimeoutOption,
    security_from_options,
)
from thinwire.cli.options import (
    BitRateOption,
    ChannelsOption,
    FilesArgument,
    GraphOption,
    JsonOption,
    MicOption,
    ModelOption,
    PartialOption,
    PluginOption,
    RateOption,
    RawFormatOption,
    SetOption,
    plan_from_options,
)


def command(
    files: FilesArgument = None,
    mic: MicOption = False,
    connect: ConnectOption = DEFAULT_URL,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Send a file no faster than it was spoken.")
    ] = False,
    as_json: JsonOption = False,
    partials: PartialOption = False,
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    bit_rate: BitRateOption = None,
    plugins: PluginOption = None,
    rate_hz: RateOption = None,
    raw_format: RawFormatOption = "s16le",
    raw_channels: ChannelsOption = 1,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
    timeout: TimeoutOption = 30,
) -> None:
    """Run the handset part, and print the words that come back."""
    inputs = chosen_inputs(files, mic)

    from thinwire.cli.results import ResultPrinter
    from thinwire.graphs.live.handset import Handset
    from thinwire.graphs.live.simulation import client_type
    from thinwire.graphs.runtime.inputs import Input
    from thinwire.stages.io.byte_stream import ReadOptions
    from thinwire.stages.messages import Result
    from thinwire.transports.endpoints import Remote

    remote = Remote(connect, security_from_options(key, server_key=server_key), timeout)
    plan = plan_from_options(graph, model, settings, plugins, bit_rate)
    options = ReadOptions(rate_hz, raw_format, raw_channels)
    handset = Handset(plan, remote, options.stop, realtime, partials, client_type(plan))

    def recognise(opened: Input, show: Callable[[Result], None]) -> None:
        for result in handset.recognize(opened):
            show(result)

    printer = ResultPrinter(as_json, with_source=len(inputs) > 1, partials=partials)
    listen(plan, inputs, options, printer, recognise)
