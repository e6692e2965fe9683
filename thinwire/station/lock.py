"""Keeping a second station out of a folder."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from thinwire.station.database import StoreError
from thinwire.station.store import make_folder

FILE_NAME = "station.lock"


@contextmanager
def only_station(folder: Path) -> Iterator[None]:
    """Make the folder and hold its lock, which the system frees however this process ends.

    The lock is that of an empty SQLite file, because SQLite knows how each system locks files.
    """
    make_folder(folder)
    path = folder / FILE_NAME
    try:
        connection = sqlite3.connect(path, timeout=0, isolation_level=None)
    except sqlite3.Error as error:
        raise StoreError(f"{path}: {error}") from None
    with closing(connection):
        try:
            connection.execute("PRAGMA journal_mode = OFF")  # So it works on a full disk too.
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            why = "another station is running in this folder" if busy else error
            raise StoreError(f"{folder}: {why}") from None
        yield
