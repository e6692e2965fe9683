"""Where a server's results go: standard output, a broker, or whatever else can take an `Entry`.

A sink that may block is written from a thread of its own, so it can hold up neither the links nor
another sink. Its entries wait in a queue of fixed length. When that is full, further entries are
dropped for that sink alone, with a warning, and the server ends with an error that counts them.
"""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol

from thinwire.graphs.live.background import BackgroundWriter
from thinwire.stages.errors import OutputError
from thinwire.stages.messages import DecodedResult

logger = logging.getLogger(__name__)

_WARN_EVERY_S = 30.0


class Entry(NamedTuple):
    """One final result. Its `sender` is the sender's name."""

    url: str
    """The link that it came over."""
    result: DecodedResult
    file: Path | None
    """The utterance's `.tw` file, if one was kept. It is on disk already."""


class ResultSink(Protocol):
    """Takes a server's entries, in the order in which they were recognised."""

    name: str
    """What warnings call it."""
    may_block: bool
    """If not, it is written from the thread that reads the links."""

    def write(self, entry: Entry) -> None:
        """Take an entry. An exception stops the server, and the entry's sender is refused."""


class SinkWriter:
    """Writes to one sink without waiting for it. `on_error` may be called from any thread."""

    def __init__(self, sink: ResultSink, on_error: Callable[[Exception], None]) -> None:
        self._sink, self._on_error = sink, on_error
        self._background = BackgroundWriter(self._write) if sink.may_block else None
        self._dropped, self._quiet_until = 0, 0.0

    def put(self, entry: Entry, then: Callable[[bool], None]) -> None:
        """Write an entry, or queue it. `then` is told, from any thread, whether it was written."""
        if self._background is None:
            self._write((entry, then))
        elif not self._background.put((entry, then)):
            then(False)
            self._dropped += 1
            if (now := time.monotonic()) >= self._quiet_until:
                self._quiet_until = now + _WARN_EVERY_S
                stalled = "%s is not taking results, so they are being dropped (%d so far)"
                logger.warning(stalled, self._sink.name, self._dropped)

    def finish(self) -> None:
        """Write what is queued, unless the sink has stalled."""
        if self._background and (count := self._dropped + self._background.finish()):
            lost = f"{count:,} result{'s' * (count > 1)}"
            self._on_error(OutputError(f"{self._sink.name} stalled, and never got {lost}"))

    def close(self) -> None:
        """Write no more."""
        if self._background:
            self._background.close()

    def _write(self, item: tuple[Entry, Callable[[bool], None]]) -> None:
        entry, then = item
        try:
            self._sink.write(entry)
        except Exception as error:  # No sender is to blame, so this must not end a session.
            self._on_error(error)
            then(False)
        else:
            then(True)
