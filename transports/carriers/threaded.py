"""The base of carriers that a thread of their own keeps connected."""

from collections import deque
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from thinwire.stages.errors import LinkError
from thinwire.transports.carriers.base import Carrier, Peer
from thinwire.transports.waiting import Waker

_MAX_UNREAD_DATAGRAMS = 1 << 14


class ThreadedCarrier(Carrier):
    """What the thread has received waits here, so a broken connection loses none of it."""

    def open_inbox(self) -> None:
        """Get ready for `deliver`."""
        self._inbox: deque[tuple[Peer, bytes]] = deque()
        self._waker = Waker()

    def deliver(self, peer: Peer, data: bytes) -> None:
        """Hand a datagram to the thread that calls `receive`."""
        if len(self._inbox) < _MAX_UNREAD_DATAGRAMS:
            self._inbox.append((peer, data))
            self._waker.wake()
        else:
            self.dropped["overflow"] += 1

    def receive(self) -> list[tuple[Peer, bytes]]:
        self._waker.clear()
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def filenos(self) -> Sequence[int]:
        return self._waker.filenos()

    def close(self) -> None:
        self._waker.close()


def import_extra(module: str) -> ModuleType:
    """A library of the extra `links`."""
    try:
        return import_module(module)
    except ImportError:
        raise LinkError(f"this link needs {module}; install Thinwire's 'links' extra") from None
