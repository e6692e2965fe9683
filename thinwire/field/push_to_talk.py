"""A key on standard input that starts and ends recordings.

A terminal tells when a key goes down, and never when it comes up. But a key that is held repeats.
So the first press starts a recording, and it ends a moment after the last of any later presses.
That one rule serves both someone who holds the key and someone who taps it twice.
"""

import os
import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_TALK_KEYS, _QUIT_KEYS = b" \r\n", b"q\x04"
_RELEASE_S = 0.3
"""This is longer than the time between a held key's repeats."""
_POLL_S = 0.1


class PushToTalk:
    """Reads keys on a thread, from when `presses` is first asked for one."""

    def __init__(self, fileno: int, stop: threading.Event) -> None:
        self._fileno, self._stop = fileno, stop
        self._presses: queue.Queue[threading.Event | None] = queue.Queue()
        self._keys: queue.Queue[bytes | None] = queue.Queue()
        self._released = threading.Event()
        self._released.set()

    @property
    def is_pressed(self) -> bool:
        """Whether someone is talking."""
        return not self._released.is_set()

    def presses(self) -> Iterator[threading.Event]:
        """For each press, the event of its release. It ends with q, the input's end, or `stop`."""
        for work in self._read_keys, self._follow_keys:
            threading.Thread(target=work, daemon=True).start()
        return iter(self._presses.get, None)

    def _read_keys(self) -> None:
        with suppress(OSError):
            while (key := os.read(self._fileno, 1)) and key not in _QUIT_KEYS:
                if key in _TALK_KEYS:
                    self._keys.put(key)
        self._keys.put(None)

    def _follow_keys(self) -> None:
        releasing = False
        while not self._stop.is_set():
            try:
                if self._keys.get(timeout=_RELEASE_S if releasing else _POLL_S) is None:
                    break
            except queue.Empty:
                if releasing:
                    self._released.set()
                releasing = False
                continue
            if not (releasing := self.is_pressed):
                self._released = threading.Event()
                self._presses.put(self._released)
        self._released.set()
        self._presses.put(None)


@contextmanager
def keys_at_once(fileno: int) -> Iterator[None]:
    """Make a terminal pass on each key without waiting for Enter. Windows goes on waiting."""
    if os.name != "posix" or not os.isatty(fileno):
        yield
        return
    import termios
    import tty

    before = termios.tcgetattr(fileno)
    try:
        tty.setcbreak(fileno, termios.TCSANOW)
        yield
    finally:
        with suppress(termios.error):  # The terminal may have been closed.
            termios.tcsetattr(fileno, termios.TCSAFLUSH, before)
