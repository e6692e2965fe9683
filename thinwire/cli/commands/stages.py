"""`thinwire stages`."""

import json
from typing import Annotated

import typer

from thinwire.cli.options import PluginOption, load_plugins


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="The stage to describe.")
    ] = None,
    plugins: PluginOption = None,
    schema: Annotated[
        bool, typer.Option("--schema", help="Print the JSON Schema of graph files instead.")
    ] = False,
) -> None:
    """List the stages and shipped graphs, or describe a stage."""
    from thinwire.graphs.schema import graph_schema

    load_plugins(plugins)
    if schema:
        print(json.dumps(graph_schema(), indent=1))
    elif name is None:
        _list_all()
    else:
        _describe(name)


def _list_all() -> None:
    from thinwire.graphs.describe import stages_by_topic, summary
    from thinwire.graphs.loading.shipped import shipped_graphs

    for title, stages in stages_by_topic().items():
        print(title, *(f"  {stage.name:18} {summary(stage)}" for stage in stages), sep="\n")
    print("\nShipped graphs:", ", ".join(shipped_graphs()))


def _describe(name: str) -> None:
    from thinwire.graphs.describe import description, parameter_rows
    from thinwire.stages.errors import GraphError, suggest
    from thinwire.stages.registry import all_stages, find_stage

    if (stage_type := find_stage(name)) is None:
        raise GraphError(f"unknown stage '{name}'; {suggest(name, all_stages())}")
    print(f"{name}: {description(stage_type)}")
    for row in parameter_rows(stage_type):
        print(f"\n  {row.name}: {row.default}  ({row.values})\n      {row.meaning}")
