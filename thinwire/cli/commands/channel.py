"""`thinwire channel`."""

from typing import Annotated

import typer

from thinwire.cli.console import note
from thinwire.cli.network import (
    DEFAULT_URL,
    AllowOption,
    BindOption,
    ConnectOption,
    IdleOption,
    InsecureOption,
    KeyOption,
    MaxHandsetsOption,
    ServerKeyOption,
    announce,
    prepare_for_many_handsets,
    security_from_options,
)
from thinwire.cli.options import (
    GraphOption,
    ModelOption,
    PluginOption,
    SetOption,
    plan_from_options,
)
from thinwire.cli.signals import stop_signal


def command(
    bind: BindOption,
    connect: ConnectOption = DEFAULT_URL,
    loss: Annotated[
        float | None, typer.Option(metavar="P", help="The share of packets to lose.")
    ] = None,
    ber: Annotated[
        float | None, typer.Option(metavar="P", help="The share of bits to flip.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The seed of the errors.")] = None,
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    key: KeyOption = None,
    allow: AllowOption = None,
    server_key: ServerKeyOption = None,
    insecure: InsecureOption = False,
    max_handsets: MaxHandsetsOption = 1000,
    idle: IdleOption = 60,
) -> None:
    """Run the link part, between handsets and a server.

    The channel's other parameters, such as delay, jitter and bursts, are set with --set.
    """
    from thinwire.graphs.live.relay import Relay
    from thinwire.transports.carriers import carrier_for
    from thinwire.transports.endpoints import Remote
    from thinwire.transports.limits import Limits

    security = security_from_options(key, allow, server_key, insecure)
    flags = {"loss": loss, "ber": ber, "seed": seed}
    given = [f"channel.{name}={value}" for name, value in flags.items() if value is not None]
    plan = plan_from_options(graph, model, [*(settings or ()), *given], plugins)
    carrier, onward = carrier_for(bind, security), carrier_for(connect, security)
    both_udp = bind.startswith("udp:") and connect.startswith("udp:")
    if not (both_udp or (carrier.reliable and onward.reliable)):
        raise typer.BadParameter(
            "--bind and --connect must both be udp://, or both tcp:// or ipc://"
        )
    if security.shared:
        raise typer.BadParameter("a channel passes tags on, and needs no key", param_hint="--key")
    relay = Relay(plan, Remote(connect, security), note)
    prepare_for_many_handsets()
    with stop_signal() as stop, relay.listening(carrier, Limits(max_handsets, idle)) as loop:
        if carrier.url == connect:
            raise typer.BadParameter("is where this channel itself listens", param_hint="--connect")
        announce(carrier.url)
        loop.run(stop)
