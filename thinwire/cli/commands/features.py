"""`thinwire features`."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.input_options import with_input_options
from thinwire.cli.options import (
    BitRateOption,
    GraphOption,
    ModelOption,
    PluginOption,
    SetOption,
    plan_from_options,
)
from thinwire.cli.signals import stop_signal
from thinwire.stages.io.read_options import ReadOptions


@with_input_options(microphone=False)
def command(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE", help="A recording, or - for standard input. For Kaldi, many."
        ),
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
    bit_rate: BitRateOption = None,
    *,
    options: ReadOptions,
) -> None:
    """Write what a stage emits to a feature file. Try --graph mfcc or --graph plp."""
    from thinwire.lab.feature_files import save_features
    from thinwire.lab.features import choose_stage, extract

    plan = plan_from_options(graph, model, settings, plugins, bit_rate)
    stage_id = choose_stage(plan, stage)
    options = replace(options, end_at_stalls=False)  # A slow writer must not change the rows.
    # Ctrl-C is how a live pipe is meant to end; a file would only be cut short.
    with stop_signal(options.stop) if files == ["-"] else nullcontext():
        save_features(output, files, lambda name: extract(plan, name, stage_id, options))
