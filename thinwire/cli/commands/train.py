"""`thinwire train`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.console import progress_bar
from thinwire.cli.options import (
    EncodingOption,
    GraphOption,
    ModelOption,
    PluginOption,
    SetOption,
    plan_from_options,
)


def command(
    manifest: Annotated[Path, typer.Argument(help="A manifest, or a folder of word/*.wav.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Fit the stages that learn, and write a model."""
    from thinwire.lab.manifest import read_manifest
    from thinwire.lab.training import train
    from thinwire.lab.vocabulary import vocabulary_of
    from thinwire.stages.files import check_writable

    plan = plan_from_options(graph, model, settings, plugins, to_train=True)
    recordings = read_manifest(manifest, vocabulary_of(plan), encoding)
    check_writable(output)
    train(plan, recordings, progress_bar).save(output)
    print(f"wrote {output}, trained on {len(recordings)} recordings", file=sys.stderr)
