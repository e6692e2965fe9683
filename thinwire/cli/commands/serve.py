"""`thinwire serve`."""

from typing import Annotated

import typer

from thinwire.cli.console import note
from thinwire.cli.network import (
    DEFAULT_URL,
    AllowOption,
    BindOption,
    IdleOption,
    InsecureOption,
    KeyOption,
    MaxHandsetsOption,
    announce,
    positive,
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
    bind: BindOption = DEFAULT_URL,
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    key: KeyOption = None,
    allow: AllowOption = None,
    insecure: InsecureOption = False,
    max_handsets: MaxHandsetsOption = 1000,
    max_utterance: Annotated[
        float, typer.Option(metavar="SECONDS", callback=positive, help="The longest utterance.")
    ] = 60,
    idle: IdleOption = 60,
    metrics: Annotated[
        str | None,
        typer.Option(metavar="[HOST:]PORT", help="Serve counters for Prometheus over HTTP."),
    ] = None,
) -> None:
    """Run the recogniser part for many handsets."""
    from thinwire.graphs.live.counters import serve_counters
    from thinwire.graphs.live.recognizer import Recognizer
    from thinwire.graphs.live.simulation import session_type
    from thinwire.transports.carriers import carrier_for
    from thinwire.transports.session.server import Limits

    security = security_from_options(key, allow, insecure=insecure)
    plan = plan_from_options(graph, model, settings, plugins)
    carrier = carrier_for(bind, security)
    recognizer = Recognizer(plan, max_utterance, session_type(plan))
    recognizer.warm_up()
    prepare_for_many_handsets()
    limits = Limits(max_handsets, idle, carrier.wait_s)
    with stop_signal() as stop, recognizer.listening(carrier, limits) as listener:
        if metrics is not None:
            note(f"counters at {serve_counters(metrics, listener, recognizer.counters, insecure)}")
        announce(carrier.url)
        listener.run(stop)
