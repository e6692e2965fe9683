"""The `thinwire` command: it gathers the subcommands and turns errors into one line."""

import io
import os
import pkgutil
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Annotated, TextIO, cast

import typer

from thinwire.cli import commands
from thinwire.cli.console import PrintableOutput, report, show_warnings
from thinwire.cli.repeats import WarnsOfRepeats
from thinwire.cli.signals import INTERRUPTED
from thinwire.cli.start_up import start_quickly
from thinwire.stages.errors import ThinwireError

# Click's UsageError, whose module differs between versions of Typer.
_UsageError = cast(type[typer.BadParameter], typer.BadParameter.__base__)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import PackageNotFoundError, version

        try:
            print(f"thinwire {version('thinwire')}")
        except PackageNotFoundError:
            print("thinwire, run from a checkout that is not installed")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Speech recognition across links too thin or too lossy for audio."""


def main() -> None:
    """Run the command that the process's arguments name."""
    # The matrices are small: more threads would only spin, and slow other processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    start_quickly()
    _prepare_streams()
    show_warnings()
    with redirect_stdout(cast(TextIO, PrintableOutput(sys.stdout))):
        sys.exit(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """Run a command, and give its exit status."""
    try:
        status = _app()(arguments or ["--help"], prog_name="thinwire", standalone_mode=False)
        sys.stdout.flush()
    except _UsageError as error:
        context = getattr(error, "ctx", None)
        why = error.format_message().removeprefix("Invalid value: ").rstrip(".")
        report(f"{why} (see '{context.command_path if context else 'thinwire'} --help')")
        return 2
    except ThinwireError as error:
        report(error)
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except MemoryError:
        report("out of memory")
    except OSError as error:
        if not isinstance(error, BrokenPipeError):  # A reader may simply have had enough.
            report(
                f"{error.filename}: {error.strerror}" if error.filename else error.strerror or error
            )
    else:
        return int(status or 0) if arguments else 2
    _drop_unwritable_output()
    return 1


def _app() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for module in pkgutil.iter_modules(commands.__path__):
        command = import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name, cls=WarnsOfRepeats)(command)
    return app


def _prepare_streams() -> None:
    """Let printing survive a closed stream, and characters that the locale lacks."""
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, Path(os.devnull).open("w", errors="replace"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _drop_unwritable_output() -> None:
    """Otherwise Python would fail on it again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
