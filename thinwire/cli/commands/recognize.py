"""`thinwire recognize`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.input_options import with_input_options
from thinwire.cli.listening import Show, chosen_inputs, hear_each, open_source
from thinwire.cli.options import (
    BitRateOption,
    FilesArgument,
    GrammarOption,
    GraphOption,
    JsonOption,
    MicOption,
    ModelOption,
    PartialOption,
    PluginOption,
    SalvageOption,
    SetOption,
    plan_from_options,
)
from thinwire.stages.io.read_options import EACH, ReadOptions


@with_input_options(each_channel=True)
def command(
    files: FilesArgument = None,
    mic: MicOption = False,
    graph: GraphOption = None,
    grammar: GrammarOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    bit_rate: BitRateOption = None,
    partials: PartialOption = False,
    as_json: JsonOption = False,
    salvage: SalvageOption = False,
    wait_s: Annotated[
        float,
        typer.Option(
            "--wait",
            metavar="SECONDS",
            min=0.01,
            help="How long a missing line of hex is awaited on a pipe.",
        ),
    ] = 60,
    *,
    options: ReadOptions,
) -> None:
    """Print the words in files, standard input or the microphone.

    A .tw file, or datagrams in lines of hex, name their codec and bit rate and need no --graph.
    """
    inputs = chosen_inputs(files, mic, options)

    from thinwire.cli.results import ResultPrinter
    from thinwire.graphs.runtime.graph import require_recognizer
    from thinwire.graphs.runtime.inputs import Input
    from thinwire.graphs.runtime.plan import Plan
    from thinwire.graphs.runtime.readers import Readers
    from thinwire.graphs.runtime.recognition import inputs_in, results_by_channel
    from thinwire.stages.io.microphone import MICROPHONE

    def load(name: str | None) -> Plan:
        plan = plan_from_options(name, model, settings, plugins, bit_rate, grammar=grammar)
        require_recognizer(plan)
        return plan

    readers = Readers(load if (graph, model, grammar) == (None, None, None) else load(graph))

    def hear(path: str | Path | None, show: Show) -> str:
        streams: Iterable[tuple[Plan, Input]]
        if path is None:
            streams = [(readers.for_audio(), open_source(readers.for_audio(), None, options))]
        else:
            streams = inputs_in(readers, path, options, salvage=salvage, wait_s=wait_s)
        name = MICROPHONE if path is None else str(path)
        for plan, opened in streams:
            for channel, result in results_by_channel(plan, opened, partials):
                show(name, result, channel if options.channel == EACH else None)
        return name

    printer = ResultPrinter(as_json, with_source=len(inputs) > 1, partials=partials)
    hear_each(inputs, options, printer, hear)
