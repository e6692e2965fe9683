"""`thinwire demo`."""

from thinwire.cli.options import GraphOption, ModelOption, PluginOption, SetOption


def command(
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
) -> None:
    """Send a synthesised clip through a lossy channel to a recogniser, as three processes."""
    from functools import partial

    from thinwire.cli.demonstration import demonstrate
    from thinwire.cli.options import plan_from_options

    demonstrate(partial(plan_from_options, graph, model, plugins=plugins), settings or [])
