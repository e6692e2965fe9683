"""`thinwire align`."""

from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.options import (
    BitRateOption,
    GraphOption,
    ModelOption,
    PluginOption,
    SetOption,
    plan_from_options,
)


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    words: Annotated[list[str], typer.Argument(metavar="WORD", help="What is said in it.")],
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    bit_rate: BitRateOption = None,
    phones: Annotated[bool, typer.Option("--phones", help="List phones, not words.")] = False,
) -> None:
    """Print when each word of a known transcript starts and ends."""
    from thinwire.lab.alignment import align_file
    from thinwire.lab.corpus.vocabulary import Speller, vocabulary_of

    plan = plan_from_options(graph, model, settings, plugins, bit_rate)
    alignment = align_file(plan, file, Speller(vocabulary_of(plan)).spell(" ".join(words)))
    for span in alignment.phones if phones else alignment.words:
        print(f"{span.start:.2f}\t{span.end:.2f}\t{span.label}")
