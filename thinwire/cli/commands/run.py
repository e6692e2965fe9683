"""`thinwire run`."""

from typing import Annotated

import typer

from thinwire.cli.input_options import with_input_options
from thinwire.cli.network import (
    AllowOption,
    DutyCycleOption,
    EncryptOption,
    InsecureOption,
    KeyOption,
    PaceOption,
    PasswordFileOption,
    ServerKeyOption,
    TimeoutOption,
    WaitOption,
    security_from_options,
)
from thinwire.cli.options import (
    BitRateOption,
    GraphArgument,
    JsonOption,
    ModelOption,
    MtuOption,
    ParityOption,
    PluginOption,
    SetOption,
    plan_from_options,
)
from thinwire.stages.io.read_options import ReadOptions


@with_input_options()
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
    key: KeyOption = None,
    allow: AllowOption = None,
    server_key: ServerKeyOption = None,
    insecure: InsecureOption = False,
    timeout: TimeoutOption = 30,
    mtu: MtuOption = None,
    parity: ParityOption = 0,
    pace: PaceOption = None,
    duty_cycle: DutyCycleOption = 1.0,
    wait: WaitOption = None,
    encrypt: EncryptOption = False,
    password_file: PasswordFileOption = None,
    *,
    options: ReadOptions,
) -> None:
    """Run a graph with the source, sink and transports that it names.

    The source is standard input and the sink standard output, unless the graph says otherwise.
    """
    from functools import partial

    from thinwire.cli.running import Run
    from thinwire.transports.datagram.settings import LinkSettings

    security = security_from_options(key, allow, server_key, insecure, encrypt, password_file)
    load_plan = partial(plan_from_options, graph, model, settings, plugins, bit_rate)
    link = LinkSettings(mtu, parity, False, pace, duty_cycle)
    run = Run(load_plan, security, timeout, as_json, link, wait)
    if part is None:
        run.whole(options)
    else:
        run.part(part, options)
