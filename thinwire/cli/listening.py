"""What `recognize`, `send` and `run` share: their inputs, Ctrl-C, and the loop over files."""

import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

import typer

from thinwire.cli.console import report
from thinwire.stages.errors import InputError

if TYPE_CHECKING:
    from thinwire.cli.results import ResultPrinter
    from thinwire.graphs.inputs import Input
    from thinwire.graphs.plan import Plan
    from thinwire.stages.audio.byte_stream import ReadOptions
    from thinwire.stages.messages import Result

INTERRUPTED = 130
"""The exit status by which shells know of Ctrl-C."""

FilesArgument = Annotated[
    list[str] | None,
    typer.Argument(metavar="FILE...", help="Recordings; - is standard input.", show_default=False),
]
MicOption = Annotated[bool, typer.Option("--mic", help="Listen to the microphone until Ctrl-C.")]
RateOption = Annotated[
    int | None,
    typer.Option(
        "--rate", metavar="HZ", min=1000, max=768_000, help="Read raw samples at this rate."
    ),
]
RawFormatOption = Annotated[
    str,
    typer.Option(
        "--raw-format",
        metavar="NAME",
        help="Raw samples are u8, s16le, s16be, s24le, s32le, f32le, f64le, mulaw or alaw.",
    ),
]
ChannelsOption = Annotated[
    int, typer.Option("--raw-channels", metavar="N", min=1, max=64, help="Channels of raw samples.")
]
PartialOption = Annotated[
    bool, typer.Option("--partial", help="Also print guesses while the speaker still talks.")
]

Recognise: TypeAlias = Callable[["Input", Callable[["Result"], None]], None]
"""Takes an input to its end, and calls back with each result as it comes."""


def chosen_inputs(files: Sequence[str] | None, mic: bool) -> list[str | None]:
    """The files, or a lone None for the microphone."""
    if mic == bool(files):
        why = "not both" if mic else "or - for standard input"
        raise typer.BadParameter(f"give files or --mic, {why}")
    return [None] if mic else list(files or ())


@contextmanager
def stop_on_interrupt(stop: threading.Event) -> Iterator[None]:
    """The first Ctrl-C sets `stop`, so that the stream drains. A second gives up at once."""

    def interrupted(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        # Not here: the code that was interrupted may hold the event's lock.
        threading.Thread(target=stop.set).start()

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, interrupted)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def listen(
    plan: "Plan",
    inputs: Sequence[str | Path | None],
    options: "ReadOptions",
    printer: "ResultPrinter",
    recognise: Recognise,
) -> None:
    """Print the results of each input in turn. A bad one is reported, and the others go on."""
    failed = cut_short = False
    with stop_on_interrupt(options.stop):
        for path in inputs:
            try:
                if not options.stop.is_set():
                    _listen_to(_open(plan, path, options), options, printer, recognise)
            except InputError as error:
                if not options.stop.is_set():
                    report(error)
                    failed = True
            # Ctrl-C is how a live input is meant to end.
            cut_short |= options.stop.is_set() and path not in (None, "-")
    if failed or cut_short:
        raise typer.Exit(INTERRUPTED if cut_short else 1)


def _open(plan: "Plan", path: str | Path | None, options: "ReadOptions") -> "Input":
    from thinwire.graphs.inputs import enter, open_input
    from thinwire.stages.audio.microphone import open_microphone

    if path is not None:
        return open_input(plan, path, options)
    opened = enter(plan, open_microphone(options.stop))
    print("listening to the microphone; Ctrl-C ends", file=sys.stderr, flush=True)
    return opened


def _listen_to(
    opened: "Input", options: "ReadOptions", printer: "ResultPrinter", recognise: Recognise
) -> None:
    heard = False

    def show(result: "Result") -> None:
        nonlocal heard
        heard = True
        printer.show(opened.name, result)

    recognise(opened, show)
    if not heard and not options.stop.is_set():
        message = "%s: no speech found, only silence or steady noise"
        logging.getLogger(__name__).warning(message, opened.name)
