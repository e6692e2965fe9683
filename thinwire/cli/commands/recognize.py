"""`thinwire recognize`."""

from typing import Annotated

import typer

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
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print the words in recordings, in one process."""
    from thinwire.cli.results import ResultPrinter
    from thinwire.graphs.graph import Graph

    recognizer = Graph(plan_from_options(graph, model, settings, plugins))
    printer = ResultPrinter(as_json, with_source=len(files) > 1)
    for file in files:
        for result in recognizer.recognize(file):
            printer.show(file, result)
