"""Standard output and standard error for a server, which must outlast a reader that stalls."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stderr, suppress
from typing import Any, TextIO, cast

import typer

from thinwire.cli.console import printable, report
from thinwire.graphs.live.background import BackgroundWriter
from thinwire.stages.errors import ThinwireError


class PrivateStream:
    """Writes to a standard stream's file descriptor through a buffer of its own.

    A thread that is stuck in `sys.stdout` holds its lock, and Python could then never exit.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream, self.encoding = stream, stream.encoding
        self._unflushed = ""

    def write(self, text: str) -> int:
        self._unflushed += printable(text)
        return len(text)

    def flush(self) -> None:
        text, self._unflushed, fileno = self._unflushed, "", self._stream.fileno()
        with open(fileno, "w", -1, self.encoding, "backslashreplace", closefd=False) as file:
            file.write(text)


class _QueuedLog:
    """Stands in for standard error. What does not fit its queue is counted, and told later."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._private = stream, PrivateStream(stream)
        self._writer = BackgroundWriter(self._write_now)
        self._dropped = 0

    def write(self, text: str) -> int:
        if self._writer.put(self._notice() + text):
            self._dropped = 0
        else:
            self._dropped += 1
        return len(text)

    def flush(self) -> None:
        """Each write is flushed when its turn comes."""

    def close(self) -> None:
        if not self._writer.finish() and self._dropped:
            self._writer.put(self._notice())
            self._writer.finish()
        self._writer.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _notice(self) -> str:
        count = self._dropped
        return f"warning: the log stalled, and lost {count:,} lines\n" if count else ""

    def _write_now(self, text: str) -> None:
        with suppress(OSError):  # Work goes on even if nobody reads the log any more.
            self._private.write(text)
            self._private.flush()


@contextmanager
def log_in_background() -> Iterator[None]:
    """Write standard error from a thread. It is often the same pipe as standard output."""
    with closing(_QueuedLog(sys.stderr)) as log, redirect_stderr(cast(TextIO, log)):
        try:
            yield
        except ThinwireError as error:  # Printing it later could block for ever.
            report(error)
            raise typer.Exit(1) from None
