"""`thinwire demo`."""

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
) -> None:
    """Play a clip through a handset, a lossy link and a recogniser.

    They run as three processes. The clip is synthesised.
    """
    from functools import partial

    from thinwire.cli.demonstration import demonstrate

    demonstrate(partial(plan_from_options, graph, model, plugins=plugins), settings or [])
