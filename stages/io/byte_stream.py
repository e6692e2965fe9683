"""The bytes of a file or a pipe, with a look ahead so that their format can be told."""

import os
import queue
import stat
import tempfile
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from thinwire.stages.errors import InputError

STANDARD_INPUT = "-"
POLL_S = 0.1
"""How soon a reader that waits for input notices that it should stop."""

_CHUNK_BYTES = 1 << 16


@dataclass(frozen=True)
class ReadOptions:
    """How to read samples that have no header, and when to stop reading anything."""

    raw_rate_hz: int | None = None
    raw_format: str = "s16le"
    raw_channels: int = 1
    stop: threading.Event = field(default_factory=threading.Event)
    """Once set, the input ends as if there were no more of it."""


class ByteStream:
    """Reads a file or a pipe alike. It owns the file."""

    def __init__(self, name: str, file: BinaryIO, options: ReadOptions | None = None) -> None:
        self.name, self.options, self._file = name, options or ReadOptions(), file
        self._ahead = b""
        self._is_file = stat.S_ISREG(os.fstat(file.fileno()).st_mode) and file.tell() == 0
        self._pipe_ended = False

    def __del__(self) -> None:
        self.close()

    @property
    def stopped(self) -> bool:
        """Whether the reader was told to stop, so that an early end is no fault of the input."""
        return self.options.stop.is_set()

    def peek(self, count: int) -> bytes:
        """As `read`, but the bytes stay to be read."""
        pieces, held = [self._ahead], len(self._ahead)
        while held < count and (more := self._fetch(count - held)):
            pieces.append(more)
            held += len(more)
        self._ahead = b"".join(pieces)
        return self._ahead[:count]

    def read(self, count: int) -> bytes:
        """The next `count` bytes; fewer only at the end."""
        data = self.peek(count)
        self._ahead = self._ahead[count:]
        return data

    def read_some(self, most: int) -> bytes:
        """What has arrived, without waiting for more; nothing only at the end."""
        self._ahead = self._ahead or self._fetch(most)
        return self.read(min(most, len(self._ahead)))

    def as_file(self) -> BinaryIO:
        """All of the input as a seekable file. Nothing may have been read but by `peek`.

        A pipe is first copied, to its end, into a temporary file.
        """
        if not self._is_file:
            copy = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            try:
                while data := self.read_some(_CHUNK_BYTES):
                    copy.write(data)
            except OSError as error:
                raise InputError(f"{self.name}: cannot keep a copy: {error.strerror}") from error
            self.close()
            self._file, self._is_file = copy, True
        self._file.seek(0)
        self._ahead = b""
        return self._file

    def close(self) -> None:
        self._file.close()

    def _fetch(self, wanted: int) -> bytes:
        if self.stopped:
            return b""
        try:
            if self._is_file:
                return self._file.read(min(wanted, 1 << 24))
            return self._fetch_from_pipe()
        except OSError as error:
            raise InputError(f"{self.name}: cannot read: {error.strerror}") from error

    def _fetch_from_pipe(self) -> bytes:
        # A thread does the waiting, as a read cannot be interrupted on every system.
        if self._pipe_ended:
            return b""
        answer: queue.SimpleQueue[bytes | OSError] = queue.SimpleQueue()
        threading.Thread(target=_read_once, args=(self._file.fileno(), answer), daemon=True).start()
        while not self.stopped:
            try:
                data = answer.get(timeout=POLL_S)
            except queue.Empty:
                continue
            if isinstance(data, OSError):
                raise data
            self._pipe_ended = not data
            return data
        return b""


def open_stream(path: str | Path, options: ReadOptions | None = None) -> ByteStream:
    """Open a file, a named pipe or, for the string "-", standard input."""
    if not (name := str(path)):
        raise InputError("a file's name is empty")
    if path == STANDARD_INPUT and os.isatty(0):
        raise InputError(f"{name}: standard input is a terminal; pipe audio in, or use --mic")
    try:
        file = open(os.dup(0) if path == STANDARD_INPUT else path, "rb", buffering=0)  # noqa: PTH123, SIM115
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except (OSError, ValueError) as error:
        why = "it is a folder" if Path(path).is_dir() else getattr(error, "strerror", error)
        raise InputError(f"{name}: cannot read: {why}") from error
    stream = ByteStream(name, file, options)
    if not stream.peek(1):
        raise InputError(f"{name}: it is empty")
    return stream


def _read_once(descriptor: int, answer: "queue.SimpleQueue[bytes | OSError]") -> None:
    try:
        answer.put(os.read(descriptor, _CHUNK_BYTES))
    except OSError as error:
        answer.put(error)
