"""The station's store as the live service sees it: bits go in first, and results follow."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import msgpack

from thinwire.graphs.live.stores import Received
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.errors import OutputError
from thinwire.stages.messages import Result, Word
from thinwire.station.database import DiskFullError
from thinwire.station.outline import outline_of
from thinwire.station.records import Entry, Kind, Recording
from thinwire.station.store import Store
from thinwire.transports.datagram.history import REMEMBERED_S

_MOST_REMEMBERED = 1 << 14


@dataclass(frozen=True)
class Stored(Received):
    """An utterance that is in the store already. To keep it again could undo a later part."""


class Keeper:
    """Any thread may call it."""

    name, holds_results = "the station's store", True

    def __init__(self, store: Store, readers: Readers) -> None:
        self._store, self._readers = store, readers

    def keep(self, received: Received) -> None:
        """Make an entry for an utterance that was spoken just now, or revise its entry."""
        if not isinstance(received, Stored):
            with _in_a_senders_words():
                self.keep_spoken_at(time.time(), received, heard_now=True)

    def keep_spoken_at(self, moment: float, received: Received, *, heard_now: bool) -> None:
        """The same, for an utterance whose time is known."""
        store, own = self._store, received
        if (same := store.holding(own.id, own.bits)) and same.doubts == own.doubts:
            return
        codec, playable, _, end_s, gaps = outline_of(self._readers, own.bits, own.doubts)
        whence, quality = (own.id, own.sender, own.url, moment), (own.lost, gaps, playable)
        recording = Recording(*whence, codec, own.bits, end_s, *quality, own.doubts)
        with store.database.writing() as connection:
            entry_id = store.keep(recording, heard_now=heard_now)
            if own.datagrams:
                row = entry_id, own.revision, msgpack.packb(own.datagrams)
                connection.execute("REPLACE INTO recent_datagrams VALUES (?, ?, ?)", row)
                forget = "DELETE FROM recent_datagrams WHERE entry <= ?"
                connection.execute(forget, (entry_id - _MOST_REMEMBERED,))

    def finish(self, received: Received, results: Sequence[Result], failure: str) -> None:
        """Give an entry its text, unless it has that, or later parts have replaced these bits."""
        store = self._store
        start_s = outline_of(self._readers, received.bits, ()).start_s if results else 0.0
        with _in_a_senders_words(), store.database.writing():
            entry = store.holding(received.id, received.bits)
            if entry is None or not entry.needs_recognition:
                return
            if results:
                # A stream's results count from the start of the stream, and its bits do not.
                result = starting_at(start_s, results[0])
                kind = Kind.DICTATION if result.slots is None else Kind.COMMAND
                store.set_result(entry.id, result, kind)
            else:
                store.set_failure(entry.id, failure or "the recogniser gave no result")

    def stored(self, entry: Entry) -> Stored:
        """An entry, as the service takes it."""
        bits = self._store.bits(entry.id)
        return Stored(entry.identity, entry.link, entry.sender, bits, entry.lost, entry.doubts)

    def recent_datagrams(self) -> Iterator[Received]:
        """The utterances of the first format whose copies or late parts may still come."""
        with self._store.database.reading() as connection:
            rows = connection.execute(
                "SELECT identity, link, sender, recent_datagrams.revision, datagrams"
                " FROM recent_datagrams JOIN entries ON id = entry WHERE received > ? ORDER BY id",
                (time.time() - REMEMBERED_S,),
            ).fetchall()
        for identity, link, sender, revision, packed in rows:
            datagrams = tuple(msgpack.unpackb(packed))
            yield Received(identity, link, sender, b"", revision=revision, datagrams=datagrams)


def starting_at(start_s: float, result: Result) -> Result:
    """The same result, moved in time."""

    def moved(time_s: float) -> float:
        return round(time_s - result.start + start_s, 3)

    words = tuple(Word(w.text, moved(w.start), moved(w.end), w.confidence) for w in result.words)
    return replace(result, words=words, start=start_s, end=moved(result.end))


@contextmanager
def _in_a_senders_words() -> Iterator[None]:
    """This error goes back over the link, where the file's path would mean nothing."""
    try:
        yield
    except DiskFullError as error:
        raise OutputError("the station's disk is full") from error
