"""`thinwire train`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.console import note, progress_bar
from thinwire.cli.options import (
    BitRateOption,
    EncodingOption,
    GraphOption,
    ModelOption,
    PluginOption,
    SetOption,
    plan_from_options,
)


def command(
    manifests: Annotated[
        list[Path],
        typer.Argument(metavar="MANIFEST", help="CSV files, or folders of word/*.wav."),
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")
    ],
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    bit_rate: BitRateOption = None,
    encoding: EncodingOption = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="MODEL", help="A model whose networks to go on training."),
    ] = None,
    development: Annotated[
        list[Path] | None,
        typer.Option("--dev", metavar="MANIFEST", help="Other speakers, to score checkpoints on."),
    ] = None,
    device: Annotated[str, typer.Option(help="Where networks train, such as cuda.")] = "cpu",
) -> None:
    """Fit the stages that learn, and write a model.

    A network can take hours, so its settings, log and checkpoints are kept in the folder MODEL.run.
    After an interruption, the same command goes on from there.
    """
    from thinwire.graphs.loading.model import read_model
    from thinwire.graphs.loading.shipped import locate_model
    from thinwire.graphs.runtime.inputs import files_of
    from thinwire.lab.corpus.manifest import merge_speakers, read_manifest
    from thinwire.lab.corpus.vocabulary import DIGIT_WORDS, vocabulary_of
    from thinwire.lab.training.run import Run
    from thinwire.lab.training.trainer import train
    from thinwire.stages.files import check_writable, expand_home

    plan = plan_from_options(graph, model, settings, plugins, bit_rate, to_train=True)
    vocabulary = vocabulary_of(plan)
    recordings, held_out = (
        merge_speakers(item for path in paths for item in read_manifest(path, vocabulary, encoding))
        for paths in (manifests, development or ())
    )
    # A model may be trained anew in place.
    inputs = [*manifests, *(development or ()), *(item.file for item in recordings + held_out)]
    inputs += files_of(plan, with_model=False)
    check_writable(output, [*inputs, *(plugins or ())])
    said = {word for recording in recordings for word in recording.words}
    if graph is None and model is None and said.isdisjoint(DIGIT_WORDS.values()):
        message = "the default graph is for digits; for words of your own, add --graph commands"
        logging.getLogger(__name__).warning(message)
    first = None if start is None else read_model(locate_model(start))
    run = Run(expand_home(f"{output}.run"), device, first, held_out)
    train(plan, recordings, progress_bar, run=run).save(output)
    note(f"wrote {output}, trained on {len(recordings)} recordings")
