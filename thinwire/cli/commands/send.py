"""`thinwire send`."""

from collections.abc import Callable
from contextlib import closing
from typing import Annotated

import typer

from thinwire.cli.console import note
from thinwire.cli.input_options import with_input_options
from thinwire.cli.listening import chosen_inputs, listen
from thinwire.cli.network import (
    DEFAULT_URL,
    ConnectOption,
    DutyCycleOption,
    EncryptOption,
    KeyOption,
    OneWayOption,
    PaceOption,
    PasswordFileOption,
    ServerKeyOption,
    TimeoutOption,
    refuse_link_settings,
    security_from_options,
)
from thinwire.cli.options import (
    BitRateOption,
    FilesArgument,
    GraphOption,
    JsonOption,
    MicOption,
    ModelOption,
    MtuOption,
    ParityOption,
    PartialOption,
    PluginOption,
    SetOption,
    plan_from_options,
)
from thinwire.stages.io.read_options import ReadOptions


@with_input_options()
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
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
    timeout: TimeoutOption = 30,
    mtu: MtuOption = None,
    parity: ParityOption = 0,
    one_way: OneWayOption = False,
    pace: PaceOption = None,
    duty_cycle: DutyCycleOption = 1.0,
    encrypt: EncryptOption = False,
    password_file: PasswordFileOption = None,
    *,
    options: ReadOptions,
) -> None:
    """Run the handset part, and print the words that come back."""
    inputs = chosen_inputs(files, mic, options)

    from thinwire.cli.results import ResultPrinter
    from thinwire.graphs.live.handset import Handset
    from thinwire.graphs.live.protocols import protocol_for
    from thinwire.graphs.runtime.inputs import Input
    from thinwire.stages.messages import Result
    from thinwire.transports.datagram.settings import LinkSettings
    from thinwire.transports.endpoints import Remote

    security = security_from_options(key, None, server_key, False, encrypt, password_file)
    remote = Remote(connect, security, timeout)
    link = LinkSettings(mtu, parity, one_way, pace, duty_cycle)
    plan = plan_from_options(graph, model, settings, plugins, bit_rate)
    printer = ResultPrinter(as_json, with_source=len(inputs) > 1, partials=partials)
    protocol = protocol_for(connect, security)
    if not protocol.takes_settings:
        refuse_link_settings(link, connect)
    if partials and not protocol.returns_all_results:
        raise typer.BadParameter("needs a link such as tcp://", param_hint="--partial")

    def recognise(opened: Input, show: Callable[[Result], None]) -> None:
        for result in handset.recognize(opened):
            show(result)
        if sent := handset.outlet.sent_one_way():
            datagrams, size_bytes = sent
            note(f"{opened.name}: sent {size_bytes:,} bytes in {datagrams:,} datagrams")
            if datagrams:  # This prints nothing, but it shows that there was speech.
                show(Result((), 0.0, 0.0, 0.0, final=False))

    with closing(Handset(plan, remote, options.stop, realtime, partials, link)) as handset:
        listen(plan, inputs, options, printer, recognise)
