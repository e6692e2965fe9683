"""The `thinwire` command: it gathers the subcommands and turns errors into one line."""

import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from thinwire.cli import commands
from thinwire.cli.console import report, show_warnings
from thinwire.stages.errors import ThinwireError


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"thinwire {version('thinwire')}")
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
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)
    show_warnings()
    try:
        app(prog_name="thinwire")
    except ThinwireError as error:
        report(error)
        sys.exit(1)
