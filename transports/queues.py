"""A bounded queue between two threads, which either side can break off."""

import threading
from collections import deque
from collections.abc import Sequence

from thinwire.stages.messages import Message


class BrokenOff(Exception):
    """The other side of a queue has stopped."""


class BoundedQueue:
    """Carries bursts of messages. A full queue makes the writer wait, so memory stays flat."""

    def __init__(self, max_bursts: int = 16) -> None:
        self._bursts: deque[Sequence[Message]] = deque()
        self._max_bursts = max_bursts
        self._changed = threading.Condition()
        self._closed = False

    def put(self, messages: Sequence[Message]) -> None:
        """Wait for room and add the messages, or raise `BrokenOff`."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or len(self._bursts) < self._max_bursts)
            if self._closed:
                raise BrokenOff
            if messages:
                self._bursts.append(messages)
                self._changed.notify_all()

    def take(self, timeout_s: float) -> list[Message]:
        """All that is waiting; nothing if time runs out. `BrokenOff` once closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._bursts, timeout_s)
            if self._closed and not self._bursts:
                raise BrokenOff
            messages = [message for burst in self._bursts for message in burst]
            self._bursts.clear()
            self._changed.notify_all()
            return messages

    def close(self) -> None:
        """Wake both sides. What was put before can still be taken."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
