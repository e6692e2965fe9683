"""`thinwire train`."""

import logging
from typing import Annotated

import typer

from thinwire.cli.console import note, progress_bar
from thinwire.cli.options import (
    BitRateOption,
    EncodingOption,
    GraphOption,
    ManifestArgument,
    ModelOption,
    PluginOption,
    SetOption,
    plan_from_options,
)


def command(
    manifest: ManifestArgument,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")
    ],
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    bit_rate: BitRateOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Fit the stages that learn, and write a model."""
    from thinwire.graphs.runtime.inputs import files_of
    from thinwire.lab.corpus.manifest import read_manifest
    from thinwire.lab.corpus.vocabulary import DIGIT_WORDS, vocabulary_of
    from thinwire.lab.training.trainer import train
    from thinwire.stages.files import check_writable

    plan = plan_from_options(graph, model, settings, plugins, bit_rate, to_train=True)
    recordings = read_manifest(manifest, vocabulary_of(plan), encoding)
    # A model may be trained anew in place.
    inputs = [manifest, *(item.path for item in recordings), *files_of(plan, with_model=False)]
    check_writable(output, [*inputs, *(plugins or ())])
    said = {word for recording in recordings for word in recording.words}
    if graph is None and model is None and said.isdisjoint(DIGIT_WORDS.values()):
        message = "the default graph is for digits; for words of your own, add --graph commands"
        logging.getLogger(__name__).warning(message)
    train(plan, recordings, progress_bar).save(output)
    note(f"wrote {output}, trained on {len(recordings)} recordings")
