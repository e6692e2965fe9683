"""What a server remembers: each utterance as a `.tw` file, and each result in its sinks.

Nothing here waits. Files are written on a thread, and a result is held back until its file is on
disk, so that whoever reads the result can open the file at once.
"""

import logging
import re
import secrets
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

from thinwire.graphs.live.background import MAX_WAITING, BackgroundWriter
from thinwire.graphs.live.sinks import Entry, ResultSink, SinkWriter
from thinwire.stages.errors import ThinwireError
from thinwire.stages.files import atomic_write
from thinwire.stages.messages import Block, DecodedResult, End, Message, Result, Start
from thinwire.transports.waiting import Waker

logger = logging.getLogger(__name__)

KeptFile: TypeAlias = Future[Path | None]
"""A file's path once it is on disk, or None if it could not be written."""

_REMEMBERED_UTTERANCES = 64
_CANNOT_KEEP = "cannot keep an utterance: %s"


class Journal:
    """Keeps files in `folder`, if there is one. When a sink fails, it sets `stop`."""

    def __init__(
        self,
        sinks: Sequence[ResultSink] = (),
        folder: Path | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        self.in_use = bool(sinks or folder)
        self.waker = Waker()
        """Ends a wait when it is time to `collect`."""
        self._folder, self._stop = folder, stop or threading.Event()
        self._files = BackgroundWriter(self._write_file) if folder else None
        self._sinks = [SinkWriter(sink, self._fail) for sink in sinks]
        self._held: deque[tuple[str, DecodedResult, KeptFile | None]] = deque()
        self._error: Exception | None = None

    def keep(self, sender: str, content: Callable[[], bytes]) -> KeptFile | None:
        """Begin to write an utterance's file. A failure to do so does not cost its recognition."""
        if not (self._folder and self._files):
            return None
        moment = datetime.now(UTC).strftime("%Y%m%dT%H%M%S.%f")[:-3]
        name = re.sub(r"[^A-Za-z0-9.-]", "_", sender)[-60:]
        path = self._folder / f"{moment}Z-{name}-{secrets.token_hex(3)}.tw"
        try:
            if self._files.put((path, content(), file := KeptFile())):
                return file
            logger.warning(_CANNOT_KEEP, f"too many files are waiting for {self._folder}")
        except ThinwireError as error:
            logger.warning(_CANNOT_KEEP, error)
        return None

    def record(self, url: str, result: DecodedResult, file: KeptFile | None) -> None:
        """Pass a final result to the sinks, as soon as its file is written."""
        self._held.append((url, result, file))
        self._release(MAX_WAITING)

    def collect(self) -> None:
        """Pass on the results whose files have been written since."""
        self.waker.clear()
        self._release(MAX_WAITING)

    def finish(self) -> None:
        """Write all that waits, unless its destination has stalled."""
        if self._files and (count := self._files.finish()):
            logger.warning("%s stalled, so %d utterances were not kept", self._folder, count)
        self._release(0)
        for sink in self._sinks:
            sink.finish()

    def close(self) -> None:
        """Write no more."""
        if self._files:
            self._files.close()
        for sink in self._sinks:
            sink.close()
        self.waker.close()

    def raise_any(self) -> None:
        """Raise the first error of any sink."""
        if self._error:
            raise self._error

    def _release(self, most_held: int) -> None:
        """If too many results are held, the oldest goes on without its file."""
        while self._held:
            url, result, file = self._held[0]
            if file and not file.done() and len(self._held) <= most_held:
                return
            self._held.popleft()
            entry = Entry(url, result, file.result() if file and file.done() else None)
            for sink in self._sinks:
                sink.put(entry)

    def _write_file(self, item: tuple[Path, bytes, KeptFile]) -> None:
        path, content, kept = item
        try:
            with atomic_write(path) as file:
                file.write(content)
        except ThinwireError as error:
            logger.warning(_CANNOT_KEEP, error)
            kept.set_result(None)
        else:
            kept.set_result(path)
        self.waker.wake()

    def _fail(self, error: Exception) -> None:
        self._error = self._error or error
        self._stop.set()


class _Utterance(NamedTuple):
    start_s: float
    lost: float
    file: KeptFile | None


class StreamJournal:
    """Finds the utterances in one stream's frames, and the utterance of each of its results."""

    def __init__(
        self, journal: Journal, url: str, sender: str, as_tw: Callable[[list[Message]], bytes]
    ) -> None:
        self._journal, self._url, self._sender, self._as_tw = journal, url, sender, as_tw
        self._frames: list[Message] = []
        self._utterances = deque[_Utterance](maxlen=_REMEMBERED_UTTERANCES)

    def note_frames(self, messages: Sequence[Message]) -> None:
        """Take what goes into the recogniser."""
        for message in messages:
            self._frames.append(message)
            if isinstance(message, End):
                frames, self._frames = self._frames, []
                self._note_utterance(frames)

    def note_result(self, result: Result) -> None:
        """Record a final result."""
        middle_s = (result.start + result.end) / 2
        earlier = (each for each in reversed(self._utterances) if each.start_s <= middle_s)
        _, lost, file = next(earlier, _Utterance(0.0, 0.0, None))
        self._journal.record(self._url, DecodedResult.of(result, lost, self._sender), file)

    def _note_utterance(self, frames: list[Message]) -> None:
        if isinstance(start := frames[0], Start):
            blocks = [block for block in frames if isinstance(block, Block)]
            erased = sum(int(block.erased_rows().sum()) for block in blocks)
            lost = round(erased / max(sum(len(block.data) for block in blocks), 1), 4)
            file = self._journal.keep(self._sender, partial(self._as_tw, frames))
            self._utterances.append(_Utterance(start.time_s, lost, file))
