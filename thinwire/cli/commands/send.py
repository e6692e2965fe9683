"""`thinwire send`."""

from typing import Annotated

import typer

from thinwire.cli.network import (
    DEFAULT_URL,
    ConnectOption,
    KeyOption,
    ServerKeyOption,
    TimeoutOption,
    security_from_options,
    stop_signal,
)
from thinwire.cli.options import (
    GraphOption,
    JsonOption,
    ModelOption,
    PluginOption,
    SetOption,
    plan_from_options,
)


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Recordings.")],
    connect: ConnectOption = DEFAULT_URL,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Send a file no faster than it was spoken.")
    ] = False,
    as_json: JsonOption = False,
    partial: Annotated[bool, typer.Option("--partial", help="x")] = False,
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
    timeout: TimeoutOption = 30,
) -> None:
    """Run the handset part, and print the words that a server sends back."""
    from thinwire.cli.results import ResultPrinter
    from thinwire.graphs.handset import Handset
    from thinwire.graphs.inputs import open_input
    from thinwire.graphs.uplink import Server

    server = Server(connect, security_from_options(key, server_key=server_key), timeout)
    plan = plan_from_options(graph, model, settings, plugins)
    printer = ResultPrinter(as_json, len(files) > 1, partial)
    with stop_signal() as stop:
        handset = Handset(plan, server, stop, realtime=realtime, partials=partial)
        for file in files:
            for result in handset.recognize(open_input(plan, file)):
                printer.show(file, result)
