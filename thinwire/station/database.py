"""One SQLite file that several processes share: its transactions, its version and its errors.

The file has a write-ahead log, so readers never wait for the writer, and every commit is synced to
the disk before it returns. Opening a file runs the migration steps that it has not had, all in one
transaction: a crash or a full disk leaves it as it was. A file from a newer release is refused.
"""

import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from thinwire.stages.errors import InputError, ThinwireError

_APPLICATION_ID = int.from_bytes(b"TWst")
_BUSY_S = 10.0
_RETRY_S = 0.02


class StoreError(ThinwireError):
    """The database cannot be opened, read or written."""


class DiskFullError(StoreError):
    """Nothing was written, for lack of room."""


class Database:
    """A connection that threads may share. They take turns, one transaction at a time."""

    def __init__(self, path: Path, migrations: Sequence[str]) -> None:
        self.path, self._migrations = path, migrations
        self._lock = threading.RLock()
        with self._clear_errors():
            self._connection = sqlite3.connect(
                path, timeout=_BUSY_S, isolation_level=None, check_same_thread=False
            )
            try:
                self._prepare()
            except BaseException:
                self._connection.close()
                raise

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """A transaction that sees the database as it was at one moment."""
        with self._transaction("DEFERRED") as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """A transaction that is on the disk when it ends. One inside another is part of that."""
        with self._transaction("IMMEDIATE") as connection:
            yield connection

    def close(self) -> None:
        """Use it no more."""
        with self._lock:
            self._connection.close()

    @contextmanager
    def _transaction(self, mode: str) -> Iterator[sqlite3.Connection]:
        with self._lock, self._clear_errors():
            connection = self._connection
            if connection.in_transaction:
                yield connection
                return
            connection.execute(f"BEGIN {mode}")
            with connection:  # This commits, or rolls back.
                self._checked_version()  # A newer release may have upgraded the file meanwhile.
                yield connection

    def _prepare(self) -> None:
        self._connection.row_factory = sqlite3.Row
        self._connection.execute("PRAGMA synchronous = FULL")
        self._connection.execute("PRAGMA fullfsync = ON")  # On macOS a plain sync is not enough.
        with self.reading():
            version = self._checked_version()
        if version < len(self._migrations):
            self._use_write_ahead_log()
            self._migrate()
        # This comes last, because a step that rebuilds a table must be able to drop the old one.
        self._connection.execute("PRAGMA foreign_keys = ON")

    def _use_write_ahead_log(self) -> None:
        """SQLite does not wait for this lock by itself when two processes make the file at once."""
        deadline = time.monotonic() + _BUSY_S
        while True:
            try:
                self._connection.execute("PRAGMA journal_mode = WAL").fetchall()
                return
            except sqlite3.OperationalError as error:
                if _code_of(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(_RETRY_S)

    def _migrate(self) -> None:
        with self.writing() as connection:
            # The version is read again, as another process may have been quicker.
            for script in self._migrations[self._checked_version() :]:
                for statement in _statements(script):
                    connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {len(self._migrations)}")

    def _checked_version(self) -> int:
        (owner,) = self._connection.execute("PRAGMA application_id").fetchone()
        (version,) = self._connection.execute("PRAGMA user_version").fetchone()
        if owner != _APPLICATION_ID:
            if owner or self._connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise StoreError(f"{self.path}: this is another program's database")
            return 0
        if version > len(self._migrations):
            raise StoreError(
                f"{self.path}: its schema is version {version}, which needs a newer Thinwire; "
                f"this one reads up to version {len(self._migrations)}"
            )
        return int(version)

    @contextmanager
    def _clear_errors(self) -> Iterator[None]:
        try:
            yield
        except OverflowError:
            raise InputError("that number is too large for the station's store") from None
        except UnicodeEncodeError:
            raise InputError("that text is not valid Unicode") from None
        except sqlite3.Error as error:
            # Even a reader needs room, for the index of the write-ahead log.
            no_index = getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_IOERR_SHMSIZE
            if no_index or _code_of(error) == sqlite3.SQLITE_FULL:
                raise DiskFullError(f"{self.path}: the disk is full") from error
            raise StoreError(f"{self.path}: {error}") from error


def _code_of(error: sqlite3.Error) -> int:
    """SQLite's primary result code, which is the low byte of the extended one."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _statements(script: str) -> Iterator[str]:
    """Python's `executescript` would commit first, so a script is run statement by statement."""
    statement = ""
    for piece in script.split(";"):
        statement += piece + ";"
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
