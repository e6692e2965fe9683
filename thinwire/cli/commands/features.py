"""`thinwire features`."""

from pathlib import Path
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
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="A recording; for Kaldi, any number.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="OUT", help="A .npy, .csv, .htk, or Kaldi .ark with its .scp."
        ),
    ],
    stage: Annotated[
        str | None,
        typer.Option(
            "--stage", metavar="ID", help="Whose output.  [default: the last to give features]"
        ),
    ] = None,
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
) -> None:
    """Write what a stage emits to a feature file. Try --graph mfcc or --graph plp."""
    from thinwire.lab.feature_files import save_features
    from thinwire.lab.features import choose_stage, extract

    plan = plan_from_options(graph, model, settings, plugins)
    stage_id = choose_stage(plan, stage)
    save_features(output, files, lambda name: extract(plan, name, stage_id))
