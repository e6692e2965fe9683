"""`thinwire run`."""

from typing import Annotated

import typer

from thinwire.cli.network import (
    AllowOption,
    InsecureOption,
    KeyOption,
    ServerKeyOption,
    TimeoutOption,
    security_from_options,
)
from thinwire.cli.options import (
    BitRateOption,
    ChannelsOption,
    GraphArgument,
    JsonOption,
    ModelOption,
    PluginOption,
    RateOption,
    RawFormatOption,
    SetOption,
    plan_from_options,
)


def command(
    graph: GraphArgument = None,
    part: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Run only the process that holds this part."),
    ] = None,
    as_json: JsonOption = False,
    model: ModelOption = None,
    settings: SetOption = None,
    bit_rate: BitRateOption = None,
    plugins: PluginOption = None,
    rate_hz: RateOption = None,
    raw_format: RawFormatOption = "s16le",
    raw_channels: ChannelsOption = 1,
    key: KeyOption = None,
    allow: AllowOption = None,
    server_key: ServerKeyOption = None,
    insecure: InsecureOption = False,
    timeout: TimeoutOption = 30,
) -> None:
    """Run a graph with the source, sink and transports that it names.

    The source is standard input and the sink standard output, unless the graph says otherwise.
    """
    from functools import partial

    from thinwire.cli.running import Run
    from thinwire.stages.io.byte_stream import ReadOptions

    security = security_from_options(key, allow, server_key, insecure)
    run = Run(
        partial(plan_from_options, graph, model, settings, plugins, bit_rate),
        security,
        timeout,
        as_json,
    )
    raw = ReadOptions(rate_hz, raw_format, raw_channels)
    if part is None:
        run.whole(raw)
    else:
        run.part(part, raw)
