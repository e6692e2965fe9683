"""A thread for slow stages, so that the thread that reads the carrier never waits for one."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any, TypeVar

from thinwire.transports.waiting import Waker

logger = logging.getLogger(__name__)

T = TypeVar("T")

_BEHIND_S = 3.0
_WARN_EVERY_S = 30.0


class Worker:
    """Runs jobs in the order given. Only the reading thread may call it."""

    def __init__(self) -> None:
        self.waker = Waker()
        """Ends a wait when it is time to `collect`."""
        self._pool = ThreadPoolExecutor(1)
        self._jobs: dict[Future[Any], tuple[float, Callable[[Future[Any]], None]]] = {}
        self._ended: SimpleQueue[Future[Any]] = SimpleQueue()
        self._quiet_until = 0.0

    def __len__(self) -> int:
        return len(self._jobs)

    def submit(self, job: Callable[[], T], then: Callable[[Future[T]], None]) -> Future[T]:
        """Queue a job. Unless it is cancelled, `collect` passes its outcome to `then`."""
        self._warn_if_behind()
        future = self._pool.submit(job)
        self._jobs[future] = time.monotonic(), then
        future.add_done_callback(self._note_end)
        return future

    def collect(self) -> None:
        """Pass on the outcomes that are ready."""
        self.waker.clear()
        self._warn_if_behind()
        while not self._ended.empty():
            future = self._ended.get()
            _, then = self._jobs.pop(future)
            if not future.cancelled():
                then(future)

    def close(self) -> None:
        """Drop the jobs that have not begun, and wait for the one that has."""
        self._pool.shutdown(cancel_futures=True)
        self.waker.close()

    def _warn_if_behind(self) -> None:
        now = time.monotonic()
        waited_s = now - next(iter(self._jobs.values()))[0] if len(self) > 1 else 0.0
        if waited_s > _BEHIND_S and now > self._quiet_until:
            self._quiet_until = now + _WARN_EVERY_S
            behind = "the server is behind: %d utterances are queued, the oldest for %.0f s"
            logger.warning(behind, len(self), waited_s)

    def _note_end(self, future: Future[Any]) -> None:
        self._ended.put(future)
        self.waker.wake()
