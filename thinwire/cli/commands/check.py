"""`thinwire check`."""

from thinwire.cli.options import (
    BitRateOption,
    GraphArgument,
    ModelOption,
    PluginOption,
    SetOption,
    plan_from_options,
)


def command(
    graph: GraphArgument = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    bit_rate: BitRateOption = None,
) -> None:
    """Report every mistake in a graph, or draw it."""
    from thinwire.graphs.describe import drawing

    plan = plan_from_options(graph, model, settings, plugins, bit_rate)
    print(*drawing(plan), sep="\n")
    if untrained := [node.id for node in plan.untrained()]:
        print(f"No mistakes. Still to train: {', '.join(untrained)}.")
    else:
        print("No mistakes.")
