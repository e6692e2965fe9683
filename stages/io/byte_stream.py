"""The bytes of a file or a pipe, with a look ahead so that their format can be told."""

import logging
import os
import queue
import shutil
import stat
import tempfile
import threading
from pathlib import Path, PurePath
from typing import IO, BinaryIO

from thinwire.stages.errors import InputError
from thinwire.stages.io.read_options import ReadOptions
from thinwire.stages.io.segments import Segment, split_segment

STANDARD_INPUT = "-"
POLL_S = 0.1
"""How soon a reader that waits for input notices that it should stop."""

_CHUNK_BYTES = 1 << 16


class ByteStream:
    """Reads a file or a pipe alike. It owns the file."""

    def __init__(
        self,
        name: str,
        file: BinaryIO,
        options: ReadOptions | None = None,
        segment: Segment | None = None,
    ) -> None:
        self.name, self.options, self._file = name, options or ReadOptions(), file
        self.segment = segment or Segment()
        """The part of the recording that is wanted."""
        self.extension = PurePath(name.rpartition("#")[0] if segment else name).suffix.lower()
        self.is_file = stat.S_ISREG(os.fstat(file.fileno()).st_mode) and file.tell() == 0
        self.more_promised = False
        """A decoder sets this while a header says that more must come, so a wait is no stall."""
        self._ahead = b""
        self._pipe_ended = self._timed_out = False
        self._polls = 0

    def __del__(self) -> None:
        self.close()

    @property
    def stopped(self) -> bool:
        """Whether the reader was told to stop, so that an early end is no fault of the input."""
        return self._timed_out or self.options.stop.is_set()

    @property
    def quiet_s(self) -> float:
        """How long a read has now been waiting for a pipe, unless a header promised more."""
        return 0.0 if self.more_promised else self._polls * POLL_S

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

    def skip(self, count: int) -> bool:
        """Jump over some bytes, but only in a file that goes on beyond them."""
        if not self.is_file:
            return False
        target = self._file.tell() - len(self._ahead) + count
        if target >= os.fstat(self._file.fileno()).st_size:
            return False
        self._file.seek(target)
        self._ahead = b""
        return True

    def as_file(self) -> BinaryIO:
        """All of the input as a seekable file. Nothing may have been read but by `peek`.

        A pipe is first copied, to its end, into a temporary file.
        """
        if not self.is_file:
            copy = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            try:
                while data := self.read_some(_CHUNK_BYTES):
                    copy.write(data)
            except OSError as error:
                raise InputError(f"{self.name}: cannot keep a copy: {error.strerror}") from error
            self.close()
            self._file, self.is_file = copy, True
        self._file.seek(0)
        self._ahead = b""
        return self._file

    def close(self) -> None:
        self._file.close()

    def _fetch(self, wanted: int) -> bytes:
        if self.stopped:
            return b""
        try:
            if self.is_file:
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
                self._note_quiet_poll()
                continue
            self._polls = 0
            if isinstance(data, OSError):
                raise data
            self._pipe_ended = not data
            return data
        return b""

    def _note_quiet_poll(self) -> None:
        # Counting polls, and not the clock, keeps a process that was suspended from giving up.
        self._polls += 1
        if (timeout_s := self.options.idle_timeout_s) and self._polls * POLL_S >= timeout_s:
            message = "%s: stopped listening, as nothing came for %g s"
            logging.getLogger(__name__).warning(message, self.name, timeout_s)
            self._timed_out = True


def open_stream(path: str | Path, options: ReadOptions | None = None) -> ByteStream:
    """Open a file, a named pipe or, for the string "-", standard input."""
    if not (name := str(path)):
        raise InputError("a file's name is empty")
    if path == STANDARD_INPUT and os.isatty(0):
        raise InputError(f"{name}: standard input is a terminal; pipe audio in, or use --mic")
    path, segment = split_segment(path)
    try:
        file = open(os.dup(0) if path == STANDARD_INPUT else path, "rb", buffering=0)  # noqa: PTH123, SIM115
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except (OSError, ValueError) as error:
        why = "it is a folder" if Path(path).is_dir() else getattr(error, "strerror", error)
        raise InputError(f"{name}: cannot read: {why}") from error
    return _not_empty(ByteStream(name, file, options, segment))


def copied_stream(name: str, file: IO[bytes], options: ReadOptions | None = None) -> ByteStream:
    """The rest of a caller's file object, which stays open and need not be a real file."""
    copy = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
    stream = ByteStream(name, copy, options)
    try:
        if isinstance(file.read(0), str):
            raise InputError(f"{name}: it is open as text; open it with the mode 'rb'")
        shutil.copyfileobj(file, copy)
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot read: {error}") from error
    copy.seek(0)
    return _not_empty(stream)


def _not_empty(stream: ByteStream) -> ByteStream:
    if not stream.peek(1):
        raise InputError(f"{stream.name}: it is empty")
    return stream


def _read_once(descriptor: int, answer: "queue.SimpleQueue[bytes | OSError]") -> None:
    try:
        answer.put(os.read(descriptor, _CHUNK_BYTES))
    except OSError as error:
        answer.put(error)
