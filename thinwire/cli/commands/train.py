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
) -> None:
    """Fit the stages that learn, and write a model.

    The networks of dictation and phrases take hours, so their state is kept in MODEL.resume. After
    an interruption, the same command goes on from there.
    """
    from thinwire.graphs.runtime.inputs import files_of
    from thinwire.graphs.runtime.plan import Plan
    from thinwire.lab.corpus.manifest import merge_speakers, read_manifest
    from thinwire.lab.corpus.vocabulary import DIGIT_WORDS, vocabulary_of
    from thinwire.lab.training.phones.trainer import has_phones_to_train, train_phones
    from thinwire.lab.training.trainer import train
    from thinwire.lab.training.voice.trainer import has_voice_to_train, train_voice
    from thinwire.stages.files import check_writable

    plan = plan_from_options(graph, model, settings, plugins, bit_rate, to_train=True)
    vocabulary = vocabulary_of(plan)
    recordings = merge_speakers(
        item for path in manifests for item in read_manifest(path, vocabulary, encoding)
    )
    # A model may be trained anew in place.
    inputs = [*manifests, *(item.file for item in recordings), *files_of(plan, with_model=False)]
    check_writable(output, [*inputs, *(plugins or ())])
    said = {word for recording in recordings for word in recording.words}
    if graph is None and model is None and said.isdisjoint(DIGIT_WORDS.values()):
        message = "the default graph is for digits; for words of your own, add --graph commands"
        logging.getLogger(__name__).warning(message)
    states: list[Path] = []
    for is_needed, train_from_audio in (
        (has_voice_to_train, train_voice),
        (has_phones_to_train, train_phones),
    ):
        if is_needed(plan):
            states.append(Path(f"{output}.phones.resume" if states else f"{output}.resume"))
            check_writable(states[-1], inputs)
            plan = Plan(plan.spec, train_from_audio(plan, recordings, states[-1], progress_bar))
    finished = states and not plan.untrained()
    (plan.model if finished else train(plan, recordings, progress_bar)).save(output)
    for state in states:
        state.unlink(missing_ok=True)
    note(f"wrote {output}, trained on {len(recordings)} recordings")
