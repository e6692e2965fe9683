"""`thinwire recognize`."""

from collections.abc import Callable

from thinwire.cli.listening import chosen_inputs, listen
from thinwire.cli.options import (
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
    rate_hz: RateOption = None,
    raw_format: RawFormatOption = "s16le",
    raw_channels: ChannelsOption = 1,
    partials: PartialOption = False,
    as_json: JsonOption = False,
) -> None:
    """Print the words in files, standard input or the microphone."""
    inputs = chosen_inputs(files, mic)

    from thinwire.cli.results import ResultPrinter
    from thinwire.graphs.runtime.graph import require_recognizer
    from thinwire.graphs.runtime.inputs import Input
    from thinwire.stages.io.byte_stream import ReadOptions
    from thinwire.stages.messages import Result

    plan = plan_from_options(graph, model, settings, plugins)
    require_recognizer(plan)

    def recognise(opened: Input, show: Callable[[Result], None]) -> None:
        for message in opened.pipeline(plan).run(opened.messages):
            if isinstance(message, Result):
                show(message)

    printer = ResultPrinter(as_json, with_source=len(inputs) > 1, partials=partials)
    listen(plan, inputs, ReadOptions(rate_hz, raw_format, raw_channels), printer, recognise)
