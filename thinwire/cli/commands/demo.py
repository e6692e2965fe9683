"""`thinwire demo`."""

from typing import Annotated

import typer

from thinwire.cli.options import (
    GraphOption,
    ModelOption,
    PluginOption,
    SetOption,
    plan_from_options,
)


def command(
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    station: Annotated[
        bool, typer.Option("--station", help="Show a station and its page, with a few senders.")
    ] = False,
) -> None:
    """Play a clip through a handset, a lossy link and a recogniser.

    They run as three processes. The clip is synthesised.
    """
    if station:
        if graph or model or settings or plugins:
            why = "takes no other option, as a station chooses its own graphs"
            raise typer.BadParameter(why, param_hint="--station")

        from thinwire.cli.station_demonstration import demonstrate_station

        demonstrate_station()
        return

    from functools import partial

    from thinwire.cli.demonstration import demonstrate

    demonstrate(partial(plan_from_options, graph, model, plugins=plugins), settings or [])
