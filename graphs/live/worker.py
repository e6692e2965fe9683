"""A thread for slow work, so that the thread that reads the links never waits for it.

Each sender's jobs run in the order given, and senders take turns of one job each. When a job ends,
its sender goes behind all who are waiting. So a sender with one utterance waits for at most one job
of each other sender, however many they have queued.
"""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from thinwire.transports.waiting import Waker

logger = logging.getLogger(__name__)

T = TypeVar("T")

_BEHIND_S = 3.0
_WARN_EVERY_S = 30.0


class _Job(NamedTuple):
    queued_at: float
    sender: Hashable
    then: Callable[[Future[Any]], None]


class Worker:
    """Runs jobs one at a time. Only the reading thread may call it."""

    def __init__(self) -> None:
        self.waker = Waker()
        """Ends a wait when it is time to `collect`."""
        self._pool = ThreadPoolExecutor(1)
        self._queues: dict[Hashable, deque[tuple[Callable[[], Any], Future[Any]]]] = {}
        """Each sender's jobs that have not begun. The first sender has the turn."""
        self._lock = threading.Lock()
        self._jobs: dict[Future[Any], _Job] = {}
        self._counts = Counter[Hashable]()
        """How many of the jobs each sender has."""
        self._ended: SimpleQueue[Future[Any]] = SimpleQueue()
        self._quiet_until = 0.0

    def __len__(self) -> int:
        return len(self._jobs)

    def has_room_for(self, sender: Hashable, limit: int) -> bool:
        """Whether to take a job from a sender, if `limit` jobs make the queue full.

        One sender must not keep the others out. So a full queue still takes the jobs of a sender
        that has less than an even share of it, until it is twice as long as the limit.
        """
        if len(self) < limit:
            return True
        share = limit / (len(self._counts) + (sender not in self._counts))
        return self._counts[sender] < share and len(self) < 2 * limit

    def submit(
        self, sender: Hashable, job: Callable[[], T], then: Callable[[Future[T]], None]
    ) -> Future[T]:
        """Queue a job. Unless it is cancelled, `collect` passes its outcome to `then`."""
        self._warn_if_behind()
        future = Future[T]()
        self._jobs[future] = _Job(time.monotonic(), sender, then)
        self._counts[sender] += 1
        future.add_done_callback(self._note_end)
        with self._lock:
            self._queues.setdefault(sender, deque()).append((job, future))
        self._pool.submit(self._take_turn)
        return future

    def collect(self) -> None:
        """Pass on the outcomes that are ready."""
        self.waker.clear()
        self._warn_if_behind()
        while not self._ended.empty():
            future = self._ended.get()
            _, sender, then = self._jobs.pop(future)
            self._counts[sender] -= 1
            if not self._counts[sender]:
                del self._counts[sender]
            if not future.cancelled():
                then(future)

    def close(self) -> None:
        """Drop the jobs that have not begun, and wait for the one that has."""
        self._pool.shutdown(cancel_futures=True)
        self.waker.close()

    def _take_turn(self) -> None:
        with self._lock:
            sender, queue = next(iter(self._queues.items()))
            job, future = queue.popleft()
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(job())
            except BaseException as error:
                future.set_exception(error)
        with self._lock:
            del self._queues[sender]
            if queue:
                self._queues[sender] = queue

    def _warn_if_behind(self) -> None:
        now = time.monotonic()
        waited_s = now - next(iter(self._jobs.values())).queued_at if len(self) > 1 else 0.0
        if waited_s > _BEHIND_S and now > self._quiet_until:
            self._quiet_until = now + _WARN_EVERY_S
            behind = "the server is behind: %d utterances are queued, the oldest for %.0f s"
            logger.warning(behind, len(self), waited_s)

    def _note_end(self, future: Future[Any]) -> None:
        self._ended.put(future)
        self.waker.wake()
