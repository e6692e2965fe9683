"""Writing a file so that a failure leaves the earlier one whole, and reading marked text."""

import codecs
import os
import secrets
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from thinwire.stages.errors import InputError, OutputError

# UTF-32 comes first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def atomic_write(path: str | Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only once it is complete and on disk."""
    try:
        if Path(path).exists() and not Path(path).is_file():  # a pipe or device is written as is
            with Path(path).open("wb") as device:
                yield device
            return
        target = Path(path).resolve()
        draft = target.with_name(f".thinwire-{secrets.token_hex(6)}")
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if mode == 0o666 and target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(f"{path}: cannot write: {error.strerror or error}") from error


def check_writable(path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse an output path before long work rather than after it. An input of - is stdin."""
    if not str(path):
        raise OutputError("cannot write: the output's name is empty")
    if os.path.isdir(path) or str(path).endswith(("/", os.sep)):  # noqa: PTH112 (never raises)
        raise OutputError(f"{path}: cannot write: it is a folder")
    try:
        existing = Path(path).stat()
    except FileNotFoundError:
        existing = None
    except OSError as error:
        raise OutputError(f"{path}: cannot write: {error.strerror}") from error
    if existing and not stat.S_ISREG(existing.st_mode):
        return
    if existing and any(_is_same_file(existing, name) for name in inputs):
        raise OutputError(f"{path}: cannot write: it is one of the inputs")
    if existing and not os.access(path, os.W_OK):
        raise OutputError(f"{path}: cannot write: it is read-only")
    if not os.access(Path(path).resolve().parent, os.W_OK):
        raise OutputError(f"{path}: cannot write: its folder is missing or read-only")


def _is_same_file(status: os.stat_result, name: str | Path) -> bool:
    try:
        return os.path.samestat(status, os.fstat(0) if name == "-" else Path(name).stat())
    except OSError:
        return False


def expand_home(path: str | Path) -> Path:
    """The path with ~ expanded. Unlike pathlib's, this leaves ~draft.yaml as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def read_bytes(path: str | Path, max_bytes: int) -> bytes:
    """A file's contents, refused if there is more than `max_bytes` of them."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    return raw


def unicode_encoding(raw: bytes) -> str:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away; else UTF-8."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:200:2].count(0), raw[1:200:2].count(0)
    if max(even, odd) > min(len(raw), 200) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def read_text(path: str | Path, max_bytes: int) -> str:
    """A Unicode text file with plain line ends. A code page is refused, not guessed."""
    raw = read_bytes(path, max_bytes)
    try:
        text = raw.decode(unicode_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: not UTF-8 or UTF-16 text; save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
