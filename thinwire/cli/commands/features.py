"""`thinwire features`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.options import (
    BitRateOption,
    ChannelsOption,
    GraphOption,
    ModelOption,
    PluginOption,
    RateOption,
    RawFormatOption,
    SetOption,
    plan_from_options,
)
from thinwire.cli.signals import stop_signal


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
    rate_hz: RateOption = None,
    raw_format: RawFormatOption = "s16le",
    raw_channels: ChannelsOption = 1,
) -> None:
    """Write what a stage emits to a feature file. Try --graph mfcc or --graph plp."""
    from thinwire.lab.feature_files import save_features
    from thinwire.lab.features import choose_stage, extract
    from thinwire.stages.io.byte_stream import ReadOptions

    plan = plan_from_options(graph, model, settings, plugins, bit_rate)
    stage_id = choose_stage(plan, stage)
    options = ReadOptions(rate_hz, raw_format, raw_channels)
    # Ctrl-C is how a live pipe is meant to end; a file would only be cut short.
    with stop_signal(options.stop) if files == ["-"] else nullcontext():
        save_features(output, files, lambda name: extract(plan, name, stage_id, options))
