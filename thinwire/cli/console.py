"""Errors, warnings and progress, all on standard error."""

import logging
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")


def note(text: str) -> None:
    """A line on standard error. Work goes on even if nobody reads the log any more."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def report(error: Exception | str) -> None:
    """Print an error; one with several causes gets a line for each."""
    for line in str(error).splitlines():
        note(f"error: {line}")


def show_warnings() -> None:
    """Print what the library logs as warnings."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    handler.setLevel(logging.WARNING)
    logging.getLogger("thinwire").addHandler(handler)


class Throttle(logging.Filter):
    """Lets a few lines through in each period, and then counts the rest."""

    def __init__(self, lines: int = 30, period_s: float = 30.0) -> None:
        super().__init__()
        self._lines, self._period_s = lines, period_s
        self._count, self._since = 0, 0.0

    def filter(self, record: logging.LogRecord) -> bool:
        if record.created - self._since > self._period_s:
            if self._count > self._lines:
                note(f"warning: {self._count - self._lines} more warnings were not shown")
            self._count, self._since = 0, record.created
        self._count += 1
        return self._count <= self._lines


def progress_bar(items: Sequence[T], label: str, /) -> Iterable[T]:
    """A bar on a terminal; in a log, one line."""
    if not sys.stderr.isatty():
        note(f"{label}: {len(items)} steps")
        return items
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track

    return track(items, escape(label), console=Console(stderr=True), transient=True)
