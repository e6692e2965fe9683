"""Errors, warnings and progress on standard error, and keeping text from steering a terminal."""

import logging
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, TextIO, TypeVar

T = TypeVar("T")

# These are the control characters but for tabs and line ends, and the two that reverse text.
_CONTROLS = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202d\u202e]|\r(?!\n)")


def printable(text: str) -> str:
    """The text with an escape for each character that a terminal would obey. JSON stays valid."""
    return _CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def one_line(text: str) -> str:
    """As `printable`, for a cell of a table, where a tab or a line end would begin another."""
    return printable(text.replace("\t", "\\t").replace("\n", "\\n"))


class PrintableOutput:
    """Stands in for standard output, so that no command can forget to escape what it prints."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(printable(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class _WarningHandler(logging.Handler):
    """Notes each record, on whatever stands for standard error at the time."""

    def emit(self, record: logging.LogRecord) -> None:
        note(f"warning: {self.format(record)}")


def note(text: str) -> None:
    """A line on standard error. Work goes on even if nobody reads the log any more."""
    with suppress(OSError):
        sys.stderr.write(f"{printable(text)}\n")  # One write keeps threads from mixing lines.
        sys.stderr.flush()


def report(error: Exception | str) -> None:
    """Print an error; one with several causes gets a line for each."""
    for line in printable(str(error)).splitlines():
        note(f"error: {line}")


def show_warnings() -> None:
    """Print what the library logs as warnings."""
    logging.getLogger("thinwire").addHandler(_WarningHandler(logging.WARNING))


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

    return track(items, escape(one_line(label)), console=Console(stderr=True), transient=True)
