"""Errors, warnings and progress, all on standard error."""

import logging
import sys
from collections.abc import Iterable, Sequence
from typing import TypeVar

T = TypeVar("T")


def report(error: Exception) -> None:
    """Print an error; one with several causes gets a line for each."""
    for line in str(error).splitlines():
        print(f"error: {line}", file=sys.stderr, flush=True)


def show_warnings() -> None:
    """Print what the library logs as warnings."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    handler.setLevel(logging.WARNING)
    logging.getLogger("thinwire").addHandler(handler)


def progress_bar(items: Sequence[T], label: str, /) -> Iterable[T]:
    """A bar on a terminal; in a log, one line."""
    if not sys.stderr.isatty():
        print(f"{label}: {len(items)} steps", file=sys.stderr, flush=True)
        return items
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track

    return track(items, escape(label), console=Console(stderr=True), transient=True)
