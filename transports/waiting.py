"""Sleeping until a carrier or another thread has something."""

import selectors
import socket
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Protocol, TypeVar

_POLL_S = 0.02
# Unlike epoll, poll needs no setting up for each wait. Windows has only select.
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


class Waitable(Protocol):
    """Something that can be waited for, as `Carrier` describes."""

    @property
    def pending(self) -> bool: ...

    def filenos(self) -> Sequence[int]: ...


W = TypeVar("W", bound=Waitable)


def wait_for(sources: Iterable[W], timeout_s: float) -> set[W]:
    """Those that may have work, as soon as one does."""
    ready: set[W] = set()
    with _Selector() as selector:
        for source in sources:
            for fileno in (filenos := source.filenos()):
                selector.register(fileno, selectors.EVENT_READ, source)
            if source.pending or not filenos:
                ready.add(source)
                timeout_s = min(timeout_s, 0 if source.pending else _POLL_S)
        if selector.get_map():
            return ready | {key.data for key, _ in selector.select(max(timeout_s, 0))}
    time.sleep(max(timeout_s, 0))
    return ready


class Waker:
    """Lets any thread end a `wait_for`."""

    pending = False

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def wake(self) -> None:
        with suppress(OSError):  # A wake-up is waiting already, or nobody listens any more.
            self._writer.send(b"\0")

    def clear(self) -> None:
        with suppress(OSError):
            self._reader.recv(4096)

    def filenos(self) -> Sequence[int]:
        return [self._reader.fileno()]

    def close(self) -> None:
        self._reader.close()
        self._writer.close()
