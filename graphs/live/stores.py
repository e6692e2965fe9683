"""Where a server keeps each utterance's bits, from before it is recognised.

A store is told twice of an utterance: `keep` when it has come, and `finish` when its results have
been written. Whatever was kept and never finished is work that a crash interrupted, and the next
server takes it up with `Service.take`. If the crash falls between the writing and `finish`, the
result is given again, with the same id.
"""

import json
import logging
import os
import re
from collections import OrderedDict
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Protocol

import msgpack

from thinwire.stages.channel.tw_file import MAX_BYTES
from thinwire.stages.errors import InputError
from thinwire.stages.files import atomic_write, read_bytes
from thinwire.stages.messages import DecodedResult
from thinwire.transports.datagram.history import REMEMBERED_S

logger = logging.getLogger(__name__)

_REMEMBERED_FILES = 1 << 14
_PENDING = ".pending"
_ATTRIBUTE = "user.thinwire.datagrams"
_MOMENT = "%Y%m%dT%H%M%S.%f"


@dataclass(frozen=True)
class Received:
    """An utterance as it is stored. It is all that a later process needs to recognise it."""

    id: str
    url: str
    """The link that it came over."""
    sender: str
    bits: bytes
    """A `.tw` file."""
    lost: float = 0.0
    doubts: tuple[str, ...] = ()
    revision: int = 0
    """Above 0, late parts have come, and these bits replace the earlier ones with this id."""
    datagrams: tuple[bytes, ...] = ()
    """Those that it was made of, if any were, for `Service.remember`."""


class Store(Protocol):
    """Its methods are called in order, from a thread of the journal's, and may block."""

    name: str
    """What warnings call it."""
    holds_results: bool
    """Whether it is where results go. If so, a sender is refused when the store fails, and a
    revision is recognised and goes to `finish`. A revision never goes to a sink."""

    def keep(self, received: Received) -> Path | None:
        """Put an utterance on disk, or raise `ThinwireError`. Give its file, if it has one."""

    def finish(self, received: Received, results: Sequence[DecodedResult], failure: str) -> None:
        """Take an utterance's results, or the reason why it will have none."""


class FolderStore:
    """A `.tw` file for each utterance, and a hidden note beside it until it is finished.

    Where the system allows, a file's extended attribute holds the datagrams that it was made of.
    They then go away with the file, and the folder holds nothing but speech.
    """

    holds_results = False

    def __init__(self, folder: Path) -> None:
        self.name, self._folder = str(folder), folder
        self._paths: OrderedDict[str, Path] = OrderedDict()
        self._locks = ExitStack()

    def keep(self, received: Received) -> Path:
        if (path := self._paths.get(received.id)) is None:
            moment = datetime.now(UTC).strftime(_MOMENT)[:-3]
            name = re.sub(r"[^A-Za-z0-9.-]", "_", received.sender)[-60:]
            path = self._paths[received.id] = self._folder / f"{moment}Z-{name}-{received.id}.tw"
            if len(self._paths) > _REMEMBERED_FILES:
                self._paths.popitem(last=False)
        if not received.revision:  # The note comes first, so no file is ever there without it.
            facts = [received.id, received.url, received.sender, received.lost, received.doubts]
            with atomic_write(_note_of(path)) as file:
                file.write(json.dumps(facts).encode())
        with atomic_write(path) as file:
            file.write(received.bits)
            origin = [received.id, received.sender, received.revision, received.datagrams]
            with suppress(AttributeError, OSError):
                if received.datagrams:
                    os.setxattr(file.fileno(), _ATTRIBUTE, msgpack.packb(origin))
        return path

    def finish(self, received: Received, results: Sequence[DecodedResult], failure: str) -> None:
        if path := self._paths.get(received.id):
            with suppress(OSError):
                _note_of(path).unlink()

    def unfinished(self) -> list[Received]:
        """What earlier servers left, oldest first, unless another is still using the folder."""
        if not _is_only_user(self._folder, self._locks):
            return []
        found = []
        for note in sorted(self._folder.glob(f".*.tw{_PENDING}")):
            path = note.with_name(note.name[1:].removesuffix(_PENDING))
            try:
                id, url, sender, lost, doubts = json.loads(read_bytes(note, MAX_BYTES))
                facts = str(id), str(url), str(sender), read_bytes(path, MAX_BYTES)
                received = Received(*facts, float(lost), tuple(map(str, doubts)))
                origin = _origin_of(path) or received
                found.append(replace(received, datagrams=origin.datagrams))
                self._paths[received.id] = path
            except (InputError, ValueError, TypeError):
                logger.warning("%s was not recognised, and is missing or has a damaged note", path)
                with suppress(OSError):
                    note.unlink()
        return found

    def recent(self) -> list[Received]:
        """What earlier servers kept lately, without its bits, for `Service.remember`."""
        since = (datetime.now(UTC) - timedelta(seconds=REMEMBERED_S)).strftime(_MOMENT)
        paths = sorted(path for path in self._folder.glob("*.tw") if path.name >= since)
        found = []
        for path in paths[-_REMEMBERED_FILES:]:
            if received := _origin_of(path):
                found.append(received)
                self._paths[received.id] = path
        return found

    def close(self) -> None:
        """Let the next server take up what is unfinished."""
        self._locks.close()


def _origin_of(path: Path) -> Received | None:
    with suppress(AttributeError, OSError, ValueError, TypeError):
        match msgpack.unpackb(os.getxattr(path, _ATTRIBUTE), use_list=False):
            case (str(id), str(sender), int(revision), tuple(datagrams)):
                own = tuple(data for data in datagrams if isinstance(data, bytes))
                return Received(id, "", sender, b"", revision=revision, datagrams=own)
    return None


def _note_of(path: Path) -> Path:
    return path.with_name(f".{path.name}{_PENDING}")


def _is_only_user(folder: Path, locks: ExitStack) -> bool:
    """Each server holds a shared lock on the folder while it runs."""
    try:
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        locks.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        finally:
            fcntl.flock(descriptor, fcntl.LOCK_SH)
    except BlockingIOError:
        return False
    except (ImportError, OSError):  # Windows and some network disks have no such locks.
        pass
    return True
