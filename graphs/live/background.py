"""Writing from a thread, so that a stalled pipe or disk cannot hold up whoever has the data."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

MAX_WAITING = 4096
"""How many items may wait for a destination that has stalled."""
STALLED_S = 5.0
"""The time without progress after which a destination counts as stalled."""


class BackgroundWriter(Generic[T]):
    """Passes items in order to `write`, which may block but must not raise."""

    def __init__(self, write: Callable[[T], None]) -> None:
        self._write = write
        self._items: deque[T] = deque()
        self._changed = threading.Condition()
        self._closed = False
        # A write that never returns must not keep the process alive.
        threading.Thread(target=self._run, daemon=True).start()

    def put(self, item: T) -> bool:
        """Queue an item without waiting, and say whether there was room for it."""
        with self._changed:
            if room := len(self._items) < MAX_WAITING:
                self._items.append(item)
                self._changed.notify_all()
            return room

    def finish(self) -> int:
        """Wait for as long as items are being written, and give the number that never were."""
        with self._changed:
            while self._items and self._changed.wait(STALLED_S):
                pass
            return len(self._items)

    def close(self) -> None:
        """Write no more."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._items or self._closed)
                if self._closed:
                    return
                item = self._items[0]  # It counts as waiting until it has been written.
            self._write(item)
            with self._changed:
                self._items.popleft()
                self._changed.notify_all()
