"""The memory of confirmed delivery, in the station's store.

Each part of a message is on the disk before the protocol acknowledges it. When the message is
whole, or nothing more has come for a while, it *settles*: its parts are joined and become an entry,
or revise one. The moment for that is stored with the parts, so a crash or a full disk only delays
it.

A sender has no clock. A message is dated when its first part comes, unless a later message of its
sender has just overtaken it. Then it is dated just before that one, to keep the order spoken.
"""

import logging
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import msgpack

from thinwire.stages.errors import ThinwireError
from thinwire.station.audio import speech_of
from thinwire.station.keeper import Stored
from thinwire.station.records import ReplyState
from thinwire.station.service import StationService
from thinwire.transports.confirmed.envelope import NUMBERS
from thinwire.transports.confirmed.parts import Parts, utterance_of
from thinwire.transports.confirmed.station import Offer, Reply, StoreFailed

logger = logging.getLogger(__name__)

_AWAITING = "state IN ('waiting', 'sent')"
# A sender that has lost its counter starts anywhere, and one whose outbox was restored from a
# backup goes back a little. Were that taken for overtaking, its new messages would lie deep in the
# log, where nobody looks. So only messages that are this near in number and in time are compared.
_NEAR_NUMBERS, _NEAR_S = 1024, 600.0
_STEP_S = 0.001
_HEARD_EVERY_S = 10.0


class DeliveryStore:
    """The protocol's `StationStore` for one link, whose URL the entries bear."""

    def __init__(self, service: StationService, url: str, wait_s: float) -> None:
        self._service, self._store, self._url, self._wait_s = service, service.store, url, wait_s
        self._heard_at: dict[int, float] = {}
        self._listening: set[int] = set()
        self._failure = ""

    def is_shut_out(self, sender: int) -> bool:
        with self._reading():
            return self._store.is_shut_out(str(sender))

    def heard(self, sender: int) -> None:
        # Every write waits for the disk, and wakes the page.
        if (now := time.monotonic()) >= self._heard_at.get(sender, now):
            with self._writing():
                self._store.note_heard(str(sender))
            self._heard_at[sender] = now + _HEARD_EVERY_S

    def listens(self, sender: int) -> None:
        if sender not in self._listening:
            with self._writing():
                self._store.note_listening(str(sender))
            self._listening.add(sender)

    def parts_of(self, sender: int, number: int) -> Mapping[int, bytes]:
        with self._reading() as connection:
            query = "SELECT position, data FROM parts WHERE sender = ? AND number = ?"
            return dict(connection.execute(query, (str(sender), number)).fetchall())

    def keep(self, sender: int, number: int, parts: Mapping[int, bytes], whole: bool) -> None:
        key, settle_at = (str(sender), number), 0.0 if whole else time.time() + self._wait_s
        with self._writing() as connection:
            connection.execute("INSERT OR IGNORE INTO senders (id) VALUES (?)", key[:1])
            connection.execute(
                "INSERT INTO messages VALUES (?, ?, ?, ?, ?)"
                " ON CONFLICT (sender, number) DO UPDATE SET settle_at = excluded.settle_at",
                (*key, self._url, _time_spoken(connection, *key), settle_at),
            )
            rows = [(*key, position, data) for position, data in parts.items()]
            connection.executemany("INSERT INTO parts VALUES (?, ?, ?, ?)", rows)

    def settled(self, sender: int, number: int) -> None:
        service, key = self._service, (str(sender), number)
        with self._writing() as connection:
            message = connection.execute(
                "UPDATE messages SET settle_at = NULL"
                " WHERE sender = ? AND number = ? AND settle_at NOT NULL RETURNING link, time",
                key,
            ).fetchone()
            if message is None:
                return
            parts = self.parts_of(sender, number)
            if (heard := utterance_of(sender, number, parts, service.readers.codec_for)) is None:
                logger.warning("message %d of sender %d holds no speech", number, sender)
                return
            whence = f"{sender}/{number}", message["link"], str(sender)
            stored = Stored(*whence, heard.as_tw(), heard.lost, heard.doubts)
            service.keeper.keep_spoken_at(message["time"], stored, heard_now=False)
        service.take(stored)

    def settle_overdue(self) -> None:
        """Settle the messages, of any link, for which a crash or a full disk prevented that."""
        with self._reading() as connection:
            query = "SELECT sender, number FROM messages WHERE settle_at < ? ORDER BY +time"
            overdue = connection.execute(query, (time.time(),)).fetchall()
        for sender, number in overdue:
            with suppress(StoreFailed):  # Its parts are safe, and the next call tries again.
                self.settled(int(sender), number)

    def senders_with_replies(self) -> set[int]:
        with self._reading() as connection:
            rows = connection.execute(f"SELECT DISTINCT sender FROM recipients WHERE {_AWAITING}")
            return {int(sender) for (sender,) in rows}

    def next_reply(self, sender: int) -> Reply | None:
        query = (
            "SELECT id, text, bits FROM recipients JOIN replies ON id = reply"
            f" WHERE sender = ? AND {_AWAITING} ORDER BY reply LIMIT 1"
        )
        while True:
            with self._reading() as connection:
                if (row := connection.execute(query, (str(sender),)).fetchone()) is None:
                    return None
            try:
                return Reply(
                    row["id"], row["text"] or speech_of(self._service.readers, row["bits"])
                )
            except ThinwireError as error:
                self.give_up(sender, row["id"], str(error))

    def offer_of(self, sender: int, number: int) -> Offer | None:
        with self._reading() as connection:
            row = connection.execute(
                f"SELECT reply, parts, {_AWAITING} FROM offers JOIN recipients"
                " USING (reply, sender) WHERE sender = ? AND number = ?",
                (str(sender), number),
            ).fetchone()
        return Offer(row[0], tuple(msgpack.unpackb(row[1])), bool(row[2])) if row else None

    def offer(self, sender: int, number: int, reply_id: int, parts: Parts) -> None:
        with self._writing() as connection:
            row = str(sender), number, reply_id, msgpack.packb(parts)
            connection.execute("INSERT INTO offers VALUES (?, ?, ?, ?)", row)
            self._store.set_reply_state(reply_id, str(sender), ReplyState.SENT)

    def delivered(self, sender: int, reply_id: int) -> None:
        with self._writing():
            self._store.set_reply_state(reply_id, str(sender), ReplyState.DELIVERED)

    def give_up(self, sender: int, reply_id: int, why: str) -> None:
        with self._writing():
            self._store.set_reply_state(reply_id, str(sender), ReplyState.FAILED, why)
        logger.warning("a reply cannot go to sender %d: %s", sender, why)

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        with self._as_store_failed(), self._store.database.reading() as connection:
            yield connection

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        with self._as_store_failed(), self._store.database.writing() as connection:
            yield connection

    @contextmanager
    def _as_store_failed(self) -> Iterator[None]:
        try:
            yield
        except ThinwireError as error:
            if str(error) != self._failure:  # The protocol warns of each refusal, but not why.
                logger.warning("%s", error)
            self._failure = str(error)
            raise StoreFailed(self._failure) from error


def _time_spoken(connection: sqlite3.Connection, sender: str, number: int) -> float:
    """Now, or just before the nearest of the messages that have overtaken this one."""
    query = (
        "SELECT number, time FROM messages WHERE sender = ? AND number BETWEEN ? AND ?"
        " AND time > ? ORDER BY number LIMIT 1"
    )
    now = time.time()
    for own in (number, number - NUMBERS):  # The second is for a counter that has wrapped.
        near = sender, own + 1, own + _NEAR_NUMBERS, now - _NEAR_S
        if later := connection.execute(query, near).fetchone():
            return float(later["time"] - _STEP_S * (later["number"] - own) / _NEAR_NUMBERS)
    return now
