"""What a sender keeps on disk: its id, its counters, its messages, its replies and its airtime.

It is one SQLite file, which the process holds locked until it ends, since two processes that shared
the counters would use a number twice. Every change is on disk before its method returns.
"""

import hashlib
import os
import re
import secrets
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import msgpack

from thinwire.stages.errors import OutputError
from thinwire.stages.files import expand_home
from thinwire.transports.confirmed.envelope import SENDER_IDS
from thinwire.transports.confirmed.parts import Parts
from thinwire.transports.confirmed.sender import Counters, Message

FILE_NAME = "outbox.sqlite"

_APPLICATION_ID, _VERSION = int.from_bytes(b"TWob"), 1
_TABLES = (
    """CREATE TABLE sender (
        id INTEGER NOT NULL,
        next_number INTEGER,
        reply_number INTEGER,
        reply_check INTEGER,
        silence_s REAL NOT NULL DEFAULT 0,
        silent_since REAL NOT NULL DEFAULT 0  -- Seconds since 1970.
    )""",
    """CREATE TABLE messages (
        position INTEGER PRIMARY KEY,
        number INTEGER NOT NULL,
        parts BLOB NOT NULL  -- MessagePack: a list of byte strings.
    )""",
    """CREATE TABLE replies (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        parts BLOB NOT NULL,
        begun INTEGER NOT NULL DEFAULT 0
    )""",
)
_RANDOM_IDS = SENDER_IDS[999:]
"""The short ids are left for people to hand out."""
_OLDEST_WITH_NUMBER = "position = (SELECT min(position) FROM messages WHERE number = ?)"
_BUSY_S = 1.0


class KeptReply(NamedTuple):
    """A reply that the user is yet to be given."""

    id: int
    parts: Parts
    begun: bool
    """Whether a process began to show it, and ended before it could note that it had."""


class Outbox:
    """A `SenderStore` in a folder. Without `sender`, a new outbox takes a random id."""

    def __init__(self, folder: Path, sender: int | None = None) -> None:
        self.folder = folder
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            why = "it is not a folder" if folder.exists() else error.strerror
            raise OutputError(f"{folder}: cannot be the outbox: {why}") from None
        with self._clear_errors():
            self._connection = sqlite3.connect(
                folder / FILE_NAME, timeout=_BUSY_S, isolation_level=None
            )
        try:
            self.sender = self._prepare(sender)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Free the lock."""
        self._connection.close()

    def counters(self) -> Counters | None:
        (row,) = self._run("SELECT next_number, reply_number, reply_check FROM sender")
        return None if row[0] is None else Counters(*row)

    def save(self, counters: Counters, reply: Parts | None = None) -> None:
        with self._transaction():
            self._run("UPDATE sender SET next_number=?, reply_number=?, reply_check=?", *counters)
            if reply:
                self._run("INSERT INTO replies (parts) VALUES (?)", msgpack.packb(reply))

    def messages(self) -> Sequence[Message]:
        rows = self._run("SELECT number, parts FROM messages ORDER BY position")
        return [Message(number, self._parts(packed)) for number, packed in rows]

    def add(self, message: Message) -> None:
        packed = msgpack.packb(message.parts)
        self._run("INSERT INTO messages (number, parts) VALUES (?, ?)", message.number, packed)

    def renumber(self, number: int, new_number: int) -> None:
        self._run(f"UPDATE messages SET number = ? WHERE {_OLDEST_WITH_NUMBER}", new_number, number)

    def remove(self, number: int) -> None:
        self._run(f"DELETE FROM messages WHERE {_OLDEST_WITH_NUMBER}", number)

    def owed_silence_s(self) -> float:
        ((silence_s, since),) = self._run("SELECT silence_s, silent_since FROM sender")
        # A clock that was set back, as on a board with no battery, must not lengthen the silence.
        return max(float(silence_s - max(time.time() - since, 0)), 0.0)

    def note_silence(self, silence_s: float) -> None:
        self._run("UPDATE sender SET silence_s = ?, silent_since = ?", silence_s, time.time())

    def next_reply(self) -> KeptReply | None:
        """The oldest reply that has not been shown to its end."""
        rows = self._run("SELECT id, parts, begun FROM replies ORDER BY id LIMIT 1")
        return next(
            (KeptReply(n, self._parts(parts), bool(begun)) for n, parts, begun in rows), None
        )

    def mark_reply(self, reply_id: int, begun: bool) -> None:
        """Note that a reply is about to be shown, or that it could not be."""
        self._run("UPDATE replies SET begun = ? WHERE id = ?", begun, reply_id)

    def remove_reply(self, reply_id: int) -> None:
        """Forget a reply that has been shown."""
        self._run("DELETE FROM replies WHERE id = ?", reply_id)

    def _prepare(self, sender: int | None) -> int:
        for setting in ("locking_mode = EXCLUSIVE", "synchronous = FULL", "fullfsync = ON"):
            self._run(f"PRAGMA {setting}")
        with self._transaction():
            if not self._run("SELECT 1 FROM sqlite_master"):
                for table in _TABLES:
                    self._run(table)
                self._run(f"PRAGMA application_id = {_APPLICATION_ID}")
                self._run(f"PRAGMA user_version = {_VERSION}")
                self._run(
                    "INSERT INTO sender (id) VALUES (?)", sender or secrets.choice(_RANDOM_IDS)
                )
        if self._run("PRAGMA application_id") != [(_APPLICATION_ID,)]:
            raise OutputError(f"{self.folder}: its {FILE_NAME} is another program's database")
        if self._run("PRAGMA user_version") != [(_VERSION,)]:
            raise OutputError(f"{self.folder}: this outbox needs a newer Thinwire")
        ((own,),) = self._run("SELECT id FROM sender")
        if sender not in (None, own):
            raise OutputError(
                f"{self.folder}: this outbox is of id {own}, not {sender}; give another --outbox"
            )
        return int(own)

    def _parts(self, packed: bytes) -> Parts:
        try:
            return tuple(msgpack.unpackb(packed))
        except (ValueError, TypeError):
            raise OutputError(f"{self.folder}: the outbox is damaged") from None

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._clear_errors():
            return self._connection.execute(statement, values).fetchall()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._clear_errors(), self._connection:  # This commits, or rolls back.
            self._connection.execute("BEGIN EXCLUSIVE")
            yield

    @contextmanager
    def _clear_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            busy = getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_BUSY
            why = "another 'thinwire talk' is using it" if busy else error
            raise OutputError(f"{self.folder}: cannot use the outbox: {why}") from None


def default_folder(url: str, sender: int | None) -> Path:
    """Each address has its own, so that what was meant for one station never goes to another."""
    state = Path(os.environ.get("XDG_STATE_HOME") or expand_home("~/.local/state"))
    readable = re.sub("[^A-Za-z0-9.]+", "-", url)[:60]
    digest = hashlib.sha256(url.encode(errors="replace")).hexdigest()[:8]
    return state / "thinwire" / f"{readable}-{digest}" / (f"id-{sender}" if sender else "outbox")
