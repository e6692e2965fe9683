"""`thinwire evaluate`."""

from typing import Annotated

import typer

from thinwire.cli.console import progress_bar
from thinwire.cli.options import (
    BitRateOption,
    EncodingOption,
    GrammarOption,
    GraphOption,
    JsonOption,
    ManifestArgument,
    ModelOption,
    MtuOption,
    ParityOption,
    PluginOption,
    SetOption,
    plan_from_options,
)
from thinwire.stages.errors import InputError


def command(
    manifest: ManifestArgument,
    graph: GraphOption = None,
    grammar: GrammarOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    bit_rate: BitRateOption = None,
    mtu: MtuOption = None,
    parity: ParityOption = 0,
    encoding: EncodingOption = None,
    leave_out: Annotated[
        bool,
        typer.Option("--leave-one-speaker-out", help="Train anew for each speaker, on the others."),
    ] = False,
    with_details: Annotated[
        bool, typer.Option("--details", help="Add each speaker's figures and the confusions.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Measure accuracy and bit rate on recordings with transcripts.

    With --mtu the codes cross in datagrams, and --set channel.loss loses whole ones.
    """
    if parity and not mtu:
        raise typer.BadParameter("--parity is for datagrams, so it needs --mtu")

    from thinwire.cli.figures import details, summary
    from thinwire.cli.results import json_line
    from thinwire.lab.corpus.manifest import read_manifest
    from thinwire.lab.corpus.vocabulary import vocabulary_of
    from thinwire.lab.scoring.datagram_link import DatagramLink
    from thinwire.lab.scoring.evaluation import (
        evaluate,
        evaluate_leaving_out,
        warn_of_known_speakers,
    )

    plan = plan_from_options(
        graph, model, settings, plugins, bit_rate, grammar=grammar, to_train=leave_out
    )
    measure = evaluate_leaving_out if leave_out else evaluate
    recordings = read_manifest(manifest, vocabulary_of(plan), encoding)
    figures = measure(plan, recordings, progress_bar, DatagramLink(mtu, parity) if mtu else None)
    warn_of_known_speakers(figures["speakers_in_training"])
    if as_json:
        print(json_line(figures))
    else:
        print(*summary(figures), *(details(figures) if with_details else ()), sep="\n")
    if unreadable := figures["unreadable"]:
        total = len(unreadable) + figures["recordings"]
        outcome = f"the figures leave out {len(unreadable)} of {total} recordings"
        raise InputError("\n".join([*unreadable, outcome]))
