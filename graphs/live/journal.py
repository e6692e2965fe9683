"""What a server remembers: each utterance in its store, and each result in its sinks.

Nothing here waits. The store and the sinks are written on threads, and what follows from each write
is done by `collect`. A result goes to the sinks once its bits are kept, so that whoever reads it
can open the file at once. Its sender is told of success only once every sink has it.

If nothing has been written for a few seconds, the output has *stalled*. Results go on waiting for
it, but their senders are told so, unless the store will bring those results back after a restart.
"""

import logging
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import TypeAlias

from thinwire.graphs.live.background import MAX_WAITING, STALLED_S, BackgroundWriter
from thinwire.graphs.live.sinks import Entry, ResultSink, SinkWriter
from thinwire.graphs.live.stores import Received, Store
from thinwire.stages.errors import OutputError
from thinwire.stages.messages import DecodedResult
from thinwire.transports.waiting import Waker

logger = logging.getLogger(__name__)

Kept: TypeAlias = Future[Path | None]
"""What the store's `keep` gave or raised."""
Then: TypeAlias = Callable[[str], None]
"""Is told that something was written, with an empty string, or else why it was not."""

_REMEMBERED_IDS = 1 << 14
_CANNOT_WRITE = "the server cannot write its results"
_STALLED = "the server's output has stalled, so the result is not written yet"


@dataclass(eq=False)
class _Writing:
    """One utterance's results on their way out."""

    received: Received
    kept: Kept | None
    results: Sequence[DecodedResult]
    writes_left: int = 1
    failure: str = ""

    @property
    def is_safe(self) -> bool:
        """Whether its bits are on disk."""
        return bool(self.kept and self.kept.done() and not self.kept.exception())


class Journal:
    """When a sink fails, it sets `stop`. It can be waited for, and then wants `collect`."""

    def __init__(
        self,
        sinks: Sequence[ResultSink] = (),
        store: Store | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        self.in_use, self.store = bool(sinks or store), store
        self.revises = bool(store and store.holds_results)
        """Whether an utterance is recognised again when late parts come."""
        self.error: Exception | None = None
        """The first failure of any sink."""
        self._stop, self._waker = stop or threading.Event(), Waker()
        self._to_store = (
            BackgroundWriter[Callable[[], None]](lambda work: work()) if store else None
        )
        self._sinks = [SinkWriter(sink, self._fail) for sink in sinks]
        self._followers: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._held: deque[_Writing] = deque()
        self._untold: dict[_Writing, Then] = {}
        self._given: OrderedDict[str, None] = OrderedDict()
        self._unwritten, self._progress_at = 0, 0.0

    @property
    def stalled(self) -> bool:
        """Whether results wait, and none has been written for some time."""
        return self._unwritten > 0 and time.monotonic() - self._progress_at > STALLED_S

    @property
    def busy(self) -> bool:
        """Whether some sender waits to hear that its result is written."""
        return bool(self._untold)

    @property
    def pending(self) -> bool:
        return self.busy and self.stalled

    def filenos(self) -> Sequence[int]:
        return self._waker.filenos()

    def keep(self, received: Received, then: Then | None = None) -> Kept | None:
        """Begin to store an utterance, if there is a store."""
        if not self.store:
            return None
        return self._in_store(partial(self.store.keep, received), "keep an utterance", then)

    def cannot_keep(self, error: Exception) -> Kept:
        """What stands for an utterance that has no `.tw` file to store."""
        logger.warning("cannot keep an utterance: %s", error)
        (failed := Kept()).set_exception(error)
        return failed

    def wait_until_kept(self, kept: Kept | None) -> None:
        """For the worker. It raises if the bits had to be kept and were not."""
        if kept and self.revises:
            kept.result()
        elif kept and not self.stalled:
            wait([kept], STALLED_S)

    def record(
        self, received: Received, kept: Kept | None, results: Sequence[DecodedResult], then: Then
    ) -> None:
        """Write an utterance's results."""
        if not self._unwritten:
            self._progress_at = time.monotonic()
        self._unwritten += 1
        self._held.append(writing := _Writing(received, kept, results))
        self._untold[writing] = then
        self._release(MAX_WAITING)

    def give_up(self, received: Received, why: str) -> None:
        """Note that an utterance will have no result, so that no later server takes it up."""
        if self.store:
            self._in_store(partial(self.store.finish, received, (), why), "note a failure")

    def collect(self) -> None:
        """Do what follows from the writes that have ended."""
        self._waker.clear()
        while not self._followers.empty():
            self._followers.get()()
        self._release(MAX_WAITING)
        if self.stalled:
            for writing in list(self._untold):
                self._untold.pop(writing)("" if writing.is_safe else _STALLED)

    def finish(self) -> None:
        """Write all that waits, unless its destination has stalled."""
        store_stalled = self._to_store and self._to_store.finish()
        self._release(0)
        for sink in self._sinks:
            sink.finish()
        self.collect()
        if self.store and self._to_store and (store_stalled or self._to_store.finish()):
            self._fail(OutputError(f"{self.store.name} stalled, so some utterances were not kept"))

    def close(self) -> None:
        """Write no more."""
        if self._to_store:
            self._to_store.close()
        for sink in self._sinks:
            sink.close()
        self._waker.close()

    def _release(self, most_held: int) -> None:
        """If too many results are held, the oldest goes on without its file."""
        while self._held:
            writing, kept = self._held[0], self._held[0].kept
            if kept and not kept.done() and len(self._held) <= most_held:
                return
            self._held.popleft()
            file = kept.result() if kept and writing.is_safe else None
            if self.revises and kept and kept.done() and kept.exception():
                writing.failure = str(kept.exception())
            for_sinks = () if writing.received.revision or writing.failure else writing.results
            for result in filter(self._is_new, for_sinks):
                for sink in self._sinks:
                    writing.writes_left += 1
                    done = partial(self._later, partial(self._note_write, writing))
                    sink.put(Entry(writing.received.url, result, file), done)
            self._note_write(writing, True)

    def _is_new(self, result: DecodedResult) -> bool:
        """A handset sends an utterance again if its connection broke before the answer came."""
        if result.id in self._given:
            return False
        self._given[result.id] = None
        if len(self._given) > _REMEMBERED_IDS:
            self._given.popitem(last=False)
        return True

    def _note_write(self, writing: _Writing, written: bool) -> None:
        writing.writes_left -= 1
        if not written:
            writing.failure = _CANNOT_WRITE
        if writing.writes_left:
            return
        if self.store and not writing.failure:
            work = partial(self.store.finish, writing.received, writing.results, "")
            self._in_store(work, "store a result", partial(self._end, writing))
        else:
            self._end(writing, writing.failure)

    def _end(self, writing: _Writing, failure: str) -> None:
        self._unwritten -= 1
        if not failure:
            self._progress_at = time.monotonic()
        if then := self._untold.pop(writing, None):
            then(failure)

    def _in_store(
        self, work: Callable[[], Path | None], what: str, then: Then | None = None
    ) -> Kept:
        outcome = Kept()

        def report(error: Exception | None) -> None:
            if error:
                logger.warning("cannot %s: %s", what, error)
                outcome.set_exception(error)
            self._later(then or (lambda _: None), str(error or ""))

        def write() -> None:
            try:
                outcome.set_result(work())
            except Exception as error:  # The store's thread must live on.
                report(error)
            else:
                report(None)

        if not (self._to_store and self._to_store.put(write)):
            report(OutputError("too many utterances are waiting for the disk"))
        return outcome

    def _later(self, follower: Callable[..., None], *arguments: object) -> None:
        """Have the thread that reads the links do something."""
        self._followers.put(partial(follower, *arguments))
        self._waker.wake()

    def _fail(self, error: Exception) -> None:
        self.error = self.error or error
        self._stop.set()
