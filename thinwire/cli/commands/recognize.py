"""`thinwire recognize`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from thinwire.cli.listening import chosen_inputs, hear_each, open_source
from thinwire.cli.options import (
    BitRateOption,
    ChannelsOption,
    FilesArgument,
    GraphOption,
    JsonOption,
    MicOption,
    ModelOption,
    PartialOption,
    PluginOption,
    RateOption,
    RawFormatOption,
    SalvageOption,
    SetOption,
    plan_from_options,
)


def command(
    files: FilesArgument = None,
    mic: MicOption = False,
    graph: GraphOption = None,
    model: ModelOption = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
    bit_rate: BitRateOption = None,
    rate_hz: RateOption = None,
    raw_format: RawFormatOption = "s16le",
    raw_channels: ChannelsOption = 1,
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
) -> None:
    """Print the words in files, standard input or the microphone.

    A .tw file, or messages in lines of hex, name their codec and bit rate and need no --graph.
    """
    inputs = chosen_inputs(files, mic)

    from thinwire.cli.results import ResultPrinter
    from thinwire.graphs.runtime.graph import require_recognizer
    from thinwire.graphs.runtime.plan import Plan
    from thinwire.graphs.runtime.readers import Readers
    from thinwire.graphs.runtime.recognition import recognize_file, results_of
    from thinwire.stages.io.byte_stream import ReadOptions
    from thinwire.stages.messages import Result

    def load(name: str | None) -> Plan:
        plan = plan_from_options(name, model, settings, plugins, bit_rate)
        require_recognizer(plan)
        return plan

    readers = Readers(load if graph is None and model is None else load(graph))
    options = ReadOptions(rate_hz, raw_format, raw_channels)

    def hear(path: str | Path | None, show: Callable[[str, Result], None]) -> str:
        if path is None:
            opened = open_source(readers.for_audio(), None, options)
            name, results = opened.name, results_of(readers.for_audio(), opened)
        else:
            name = str(path)
            results = recognize_file(readers, path, options, salvage=salvage, wait_s=wait_s)
        for result in results:
            show(name, result)
        return name

    printer = ResultPrinter(as_json, with_source=len(inputs) > 1, partials=partials)
    hear_each(inputs, options, printer, hear)
