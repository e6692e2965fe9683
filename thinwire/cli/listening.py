"""The loop over files or the microphone, which `recognize` and `send` share."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import typer

from thinwire.cli.console import note, report
from thinwire.cli.signals import INTERRUPTED, stop_signal
from thinwire.stages.errors import InputError

if TYPE_CHECKING:
    from thinwire.cli.results import ResultPrinter
    from thinwire.graphs.runtime.inputs import Input
    from thinwire.graphs.runtime.plan import Plan
    from thinwire.stages.io.read_options import ReadOptions
    from thinwire.stages.messages import Result

COMPILING = "compiling for this processor, which takes some seconds on the first run only"

Recognise: TypeAlias = Callable[["Input", Callable[["Result"], None]], None]
"""Takes an input to its end, and calls back with each result as it comes."""
Show: TypeAlias = Callable[[str, "Result", int | None], None]
"""Takes an input's name, a result, and its channel if each is heard apart."""
Hear: TypeAlias = Callable[[str | Path | None, Show], str]
"""As `Recognise`, but it opens the input too. It passes on and returns the input's name."""


def chosen_inputs(
    files: Sequence[str] | None, mic: bool, options: "ReadOptions"
) -> list[str | None]:
    """The files, or a lone None for the microphone."""
    if files and options.device is not None:
        raise typer.BadParameter("give files or --device, not both")
    mic |= options.device is not None
    if mic == bool(files):
        why = "not both" if mic else "or - for standard input"
        raise typer.BadParameter(f"give files or --mic, {why}")
    return [None] if mic else list(files or ())


def listen(
    plan: "Plan",
    inputs: Sequence[str | Path | None],
    options: "ReadOptions",
    printer: "ResultPrinter",
    recognise: Recognise,
) -> None:
    """Open each input for this plan, and print what `recognise` makes of it."""

    def hear(path: str | Path | None, show: Show) -> str:
        opened = open_source(plan, path, options)
        recognise(opened, lambda result: show(opened.name, result, None))
        return opened.name

    hear_each(inputs, options, printer, hear)


def hear_each(
    inputs: Sequence[str | Path | None],
    options: "ReadOptions",
    printer: "ResultPrinter",
    hear: Hear,
) -> None:
    """Print the results of each input in turn. A bad one is reported, and the others go on."""
    from thinwire.stages.compiled import before_first_compilation

    failed = cut_short = False
    with stop_signal(options.stop), before_first_compilation(lambda: note(COMPILING)):
        for path in inputs:
            try:
                if not options.stop.is_set():
                    _hear_one(path, options, printer, hear)
            except InputError as error:
                if not options.stop.is_set():
                    report(error)
                    failed = True
            # Ctrl-C is how a live input is meant to end.
            cut_short |= options.stop.is_set() and path not in (None, "-")
    if failed or cut_short:
        raise typer.Exit(INTERRUPTED if cut_short else 1)


def open_source(plan: "Plan", path: str | Path | None, options: "ReadOptions") -> "Input":
    """A file, or for None the microphone."""
    from thinwire.graphs.runtime.inputs import enter, open_input
    from thinwire.stages.io.microphone import open_microphone

    if path is not None:
        return open_input(plan, path, options)
    opened = enter(plan, open_microphone(options), options)
    note("listening to the microphone; Ctrl-C ends")
    return opened


def _hear_one(
    path: str | Path | None, options: "ReadOptions", printer: "ResultPrinter", hear: Hear
) -> None:
    heard = False

    def show(name: str, result: "Result", channel: int | None) -> None:
        nonlocal heard
        heard = True
        printer.show(name, result, channel)

    name = hear(path, show)
    if not heard and not options.stop.is_set():
        message = "%s: no speech found, only silence or steady noise"
        if options.raw_rate_hz and not options.raw_format:
            message += "; raw samples that are not s16le may need --raw-format"
        logging.getLogger(__name__).warning(message, name)
