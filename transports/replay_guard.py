"""The keyed datagrams that a receiver has accepted, so that it accepts none of them again.

A datagram is known by its time, its address and its tag. Only those whose time is still fresh need
to be remembered. A server also appends each to a file in a folder beside its key, and reads those
files when it starts. So a restart neither lets a datagram in twice, nor shuts out a sender whose
clock is slow. There is a file for each ten minutes, and old ones are deleted, so several servers
can share the folder with no locks.

Where the memory has a hole, everything from before the hole is refused instead.
"""

import logging
import struct
import time
from contextlib import suppress
from heapq import heappop, heappush
from pathlib import Path

logger = logging.getLogger(__name__)

TICKS_PER_S = 256
FRESH_S = 600
"""How far a datagram's time may be from the receiver's."""
_FILE_TICKS = FRESH_S * TICKS_PER_S
_REMEMBERED_DATAGRAMS = 1 << 16
_RECORD = struct.Struct(">q6s")


class ReplayGuard:
    """All of a server's links share one, so that nothing can be replayed from one to another."""

    def __init__(self, folder: Path | None = None) -> None:
        self.oldest_tick = -1
        """Datagrams of this time or before must be refused, as they may have been forgotten."""
        self._folder, self._begun, self._newest_file = folder, False, 0
        self._seen: set[tuple[int, bytes]] = set()
        self._seen_by_age: list[tuple[int, bytes]] = []

    def begin_serving(self, now_tick: int) -> None:
        """Find out what earlier servers accepted."""
        if self._begun:
            return
        self._begun = True
        try:
            if self._folder:
                self._load(self._folder, now_tick)
        except OSError as error:
            self._give_up_folder(error)
        if not self._folder:
            self.oldest_tick = now_tick - 1

    def admit(self, tick: int, address_and_tag: bytes) -> bool:
        """Remember a datagram, and say whether it is new."""
        if (tick, address_and_tag) in self._seen:
            return False
        self._remember(tick, address_and_tag)
        try:
            if self._folder:
                self._append(self._folder, tick, address_and_tag)
        except OSError as error:
            self._give_up_folder(error)
        return True

    def _remember(self, tick: int, address_and_tag: bytes) -> None:
        self._seen.add(seen := (tick, address_and_tag))
        heappush(self._seen_by_age, seen)
        if len(self._seen_by_age) > _REMEMBERED_DATAGRAMS:
            self._seen.discard(oldest := heappop(self._seen_by_age))
            self.oldest_tick = max(self.oldest_tick, oldest[0])

    def _load(self, folder: Path, now_tick: int) -> None:
        folder.mkdir(mode=0o700, exist_ok=True)
        (mark := folder / "started").touch()  # This fails now if nothing can be written later.
        booted_s = time.time() - time.monotonic()
        for file in filter(mark.__ne__, folder.iterdir()):
            content = file.read_bytes()
            whole = len(content) - len(content) % _RECORD.size
            for tick, address_and_tag in _RECORD.iter_unpack(content[:whole]):
                self._remember(tick, address_and_tag)
            if whole < len(content) or file.name == "broken":
                self.oldest_tick = max(self.oldest_tick, now_tick - 1)
                file.unlink()
            elif file.stat().st_mtime < booted_s:  # A power cut may have cost its last records.
                self.oldest_tick = max(self.oldest_tick, int(booted_s * TICKS_PER_S))

    def _append(self, folder: Path, tick: int, address_and_tag: bytes) -> None:
        number = tick // _FILE_TICKS
        with (folder / str(number)).open("ab") as file:
            file.write(_RECORD.pack(tick, address_and_tag))
        if number > self._newest_file:
            self._newest_file = number
            # This datagram may be ten minutes ahead, and a fresh one ten minutes behind.
            for old in folder.iterdir():
                if old.name.isdecimal() and int(old.name) < number - 2:
                    old.unlink(missing_ok=True)

    def _give_up_folder(self, error: OSError) -> None:
        why = "cannot note accepted datagrams in %s: %s; a restart needs clocks that agree closely"
        logger.warning(why, self._folder, error.strerror)
        with suppress(OSError):  # An empty file needs no room, and warns the next server.
            if self._folder:
                (self._folder / "broken").touch()
        self._folder = None
