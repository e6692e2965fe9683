"""All that a station remembers, in one SQLite file that other processes use while it runs.

An utterance's bits are kept first, as a *pending* entry, and its text is added when it has been
recognised. Late parts replace the bits, and the same entry is recognised again.

Every write is on the disk when its method returns, and adds one to the store's *change counter*.
A reader that follows the log notes `change()`, reads what it wants to show, and from then on asks
`changes_since`. Senders, alerts and word lists are short, so it reads them again when the counter
has moved.

A wrong id or unusable text raises `InputError`. A failure of the file raises `StoreError`.
"""

import json
import re
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Self

from thinwire.stages.errors import InputError
from thinwire.stages.messages import Result, Word
from thinwire.station.database import Database, StoreError
from thinwire.station.records import (
    Changes,
    Entry,
    Gap,
    Kind,
    Recording,
    Reply,
    ReplyState,
    Sender,
)
from thinwire.station.schema import MIGRATIONS
from thinwire.station.wording import phrases_in, plain_words, search_query

FILE_NAME = "station.sqlite"
MAX_REPLY_BYTES = 4096
_MAX_TEXT_CHARACTERS = 10_000
_MAX_NAME_CHARACTERS = 100
_MAX_PHRASES = 500
_FIRST_UNUSED_ID = 1 << 16
_BATCH = 500
_ENTRIES = (
    "SELECT entries.*, coalesce(name, sender) AS sender_name "
    "FROM entries CROSS JOIN senders ON senders.id = sender"
)
_ONE_WAY = "last_heard NOT NULL AND NOT listens"
_ADD_ENTRY = """
INSERT INTO entries (
    identity, sender, link, time, received, change, codec, playable, duration_s, lost, gaps, doubts
) VALUES (
    :identity, :sender, :link, :time, :received, :change, :codec, :playable, :duration_s, :lost,
    :gaps, :doubts
) RETURNING id
"""
_REVISE_ENTRY = """
UPDATE entries
SET change = :change, duration_s = :duration_s, lost = :lost, gaps = :gaps, doubts = :doubts,
    needs_recognition = 1
WHERE identity = :identity RETURNING id
"""


class Store:
    """The store in a station's folder. Threads may share one, and each process opens its own."""

    def __init__(self, folder: Path, *, create: bool = False) -> None:
        self.folder = folder
        if create:
            make_folder(folder)
        elif not (folder / FILE_NAME).exists():
            raise StoreError(f"{folder}: no station has run in this folder")
        self.database = Database(folder / FILE_NAME, MIGRATIONS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Use it no more."""
        self.database.close()

    # Following changes

    def change(self) -> int:
        """The change counter. It only rises."""
        return int(self._rows("SELECT change FROM station")[0][0])

    def changes_since(self, change: int) -> Changes:
        """The entries and replies written after the counter had this value, as they are now."""
        with self.database.reading():
            entries = self._entries("WHERE change > ? ORDER BY change", change)
            replies = self._replies("WHERE change > ? ORDER BY change", change)
            return Changes(self.change(), entries, replies)

    # Reading the log

    def entry(self, entry_id: int) -> Entry:
        """One entry."""
        if found := self._entries("WHERE entries.id = ?", entry_id):
            return found[0]
        raise InputError(f"there is no entry {entry_id}")

    def bits(self, entry_id: int) -> bytes:
        """An entry's `.tw` file."""
        if rows := self._rows("SELECT bits FROM entry_bits WHERE entry = ?", entry_id):
            return bytes(rows[0][0])
        raise InputError(f"there is no entry {entry_id}")

    def latest(
        self,
        limit: int = 50,
        *,
        search: str = "",
        sender: str | None = None,
        before: int | None = None,
    ) -> list[Entry]:
        """The entries that were spoken last, newest first.

        Each word of `search` must begin a word of the original or the corrected text. `sender` is
        an id. For the next screen, give the id of the last entry of this one as `before`.
        """
        return self._screen(limit, search, sender, before, newest_first=True)

    def entries(self, *, search: str = "", sender: str | None = None) -> Iterator[Entry]:
        """All entries in the order in which they were spoken. They are read a few at a time."""
        last = None
        while batch := self._screen(_BATCH, search, sender, last, newest_first=False):
            yield from batch
            last = batch[-1].id

    def alerts(self) -> list[Entry]:
        """The entries whose alert nobody has answered, oldest first."""
        return self._entries("WHERE alerting ORDER BY time")

    # What the operator does to an entry

    def correct(self, entry_id: int, text: str | None) -> None:
        """Set an entry's corrected text, or remove it with None. The original always stays."""
        correction = None if text is None else _one_line(text, _MAX_TEXT_CHARACTERS)
        self._update(entry_id, correction=correction)

    def mark_handled(self, entry_id: int, handled: bool = True) -> None:
        """Mark an entry as handled, which also answers its alert, or take the mark away."""
        self._update(entry_id, handled=handled, **({"alerting": False} if handled else {}))

    def answer_alert(self, entry_id: int) -> None:
        """End an entry's alert."""
        self._update(entry_id, alerting=False)

    # What the station does to an entry

    def keep(self, recording: Recording, *, heard_now: bool = True) -> int:
        """Add a pending entry, or give new bits to the one with this identity. Gives its id.

        Without `heard_now`, the bits came earlier, from a sender that the store knows.
        """
        with self._changing() as (connection, change):
            if heard_now:
                self.note_heard(recording.sender)
            lists = {"gaps": json.dumps(recording.gaps), "doubts": json.dumps(recording.doubts)}
            values = vars(recording) | lists | {"change": change, "received": time.time()}
            revised = connection.execute(_REVISE_ENTRY, values).fetchone()
            (entry_id,) = revised or connection.execute(_ADD_ENTRY, values).fetchone()
            connection.execute("REPLACE INTO entry_bits VALUES (?, ?)", (entry_id, recording.bits))
            return int(entry_id)

    def holding(self, identity: str, bits: bytes) -> Entry | None:
        """The entry with this identity, if these are its present bits."""
        same = "identity = ? AND (SELECT bits FROM entry_bits WHERE entry = entries.id) = ?"
        return next(iter(self._entries(f"WHERE {same}", identity, bits)), None)

    def unrecognized(self) -> list[Entry]:
        """The entries whose present bits have no text yet, in the order in which they came."""
        return self._entries("WHERE needs_recognition ORDER BY entries.id")

    def set_result(self, entry_id: int, result: Result, kind: Kind = Kind.DICTATION) -> None:
        """Give an entry the text of its bits, and raise an alert if that has a new alert word."""
        with self.database.writing():
            before = self.entry(entry_id)
            found = phrases_in(result.text, self.alert_words())
            new_words = [word for word in found if word not in before.alert_words]
            self._update(
                entry_id,
                kind=kind,
                text=result.text,
                result=_result_as_json(result),
                failure="",
                needs_recognition=False,
                revision=before.revision + 1,
                alert_words=json.dumps([*before.alert_words, *new_words]),
                alerting=before.alerting or bool(new_words),
                # Whoever handled it has not seen the words that came late.
                handled=before.handled and result.text == before.original,
            )

    def set_failure(self, entry_id: int, why: str) -> None:
        """Record that an entry's bits could not be recognised. It stays among `unrecognized`."""
        with self.database.writing():
            before = self.entry(entry_id)
            kind = before.kind if before.revision else Kind.FAILED
            self._update(entry_id, kind=kind, failure=why)

    # Senders

    def senders(self) -> list[Sender]:
        """All senders, the one that was heard last first."""
        query = f"SELECT *, {_ONE_WAY} AS one_way FROM senders ORDER BY last_heard DESC, id"
        return [*map(_sender, self._rows(query))]

    def is_shut_out(self, sender: str) -> bool:
        """Whether the station must ignore this id."""
        return bool(self._rows("SELECT 1 FROM senders WHERE id = ? AND shut_out", sender))

    def name_sender(self, sender: str, name: str) -> None:
        """Name an id, which need not have been heard yet. An empty name removes the name."""
        self._update_sender(sender, "name", _one_line(name, _MAX_NAME_CHARACTERS) or None)

    def shut_out(self, sender: str, shut: bool = True) -> None:
        """Make the station ignore an id and send it nothing, or let it in again."""
        self._update_sender(sender, "shut_out", shut)

    def note_heard(self, sender: str) -> None:
        """Record that a sender was heard just now."""
        self._update_sender(sender, "last_heard", time.time())

    def note_listening(self, sender: str) -> None:
        """Record that a sender has asked for an answer or a reply, and so is not one-way."""
        self._update_sender(sender, "listens", True)

    # Word lists

    def alert_words(self) -> list[str]:
        """The words and phrases that raise an alert when a new text has them."""
        return self._phrases("alert")

    def set_alert_words(self, phrases: Iterable[str]) -> None:
        """Replace that list. Entries that have their text already are not matched again."""
        self._set_phrases("alert", phrases)

    def jargon(self) -> list[str]:
        """The team's names and jargon, which the recogniser is told to expect."""
        return self._phrases("jargon")

    def set_jargon(self, phrases: Iterable[str]) -> None:
        """Replace that list. It counts from the next utterance on."""
        self._set_phrases("jargon", phrases)

    # Replies

    def add_reply(self, sender: str | None, content: str | bytes) -> Reply:
        """Queue text, or a `.tw` file of speech, for one id, or with None for all known ones."""
        text = _one_line(content, _MAX_TEXT_CHARACTERS) if isinstance(content, str) else None
        bits = content if isinstance(content, bytes) else None
        with self._changing() as (connection, change):
            if not (size := len(bits or (text or "").encode())):
                raise InputError("the reply is empty")
            if size > MAX_REPLY_BYTES:
                raise InputError(f"the reply takes {size:,} bytes; {MAX_REPLY_BYTES:,} is the most")
            recipients = self._recipients(sender)
            reply_id = connection.execute(
                "INSERT INTO replies (time, change, to_all, text, bits) VALUES (?, ?, ?, ?, ?)",
                (time.time(), change, sender is None, text, bits),
            ).lastrowid
            for each in recipients:
                connection.execute("INSERT OR IGNORE INTO senders (id) VALUES (?)", (each,))
                add = "INSERT INTO recipients (reply, sender) VALUES (?, ?)"
                connection.execute(add, (reply_id, each))
            return self._replies("WHERE id = ?", reply_id)[0]

    def replies(self, limit: int = 50) -> list[Reply]:
        """The replies that were made last, newest first."""
        return self._replies("ORDER BY id DESC LIMIT ?", limit)

    def reply_bits(self, reply_id: int) -> bytes:
        """A spoken reply's `.tw` file."""
        if rows := self._rows("SELECT bits FROM replies WHERE id = ? AND bits NOT NULL", reply_id):
            return bytes(rows[0][0])
        raise InputError(f"there is no spoken reply {reply_id}")

    def set_reply_state(
        self, reply_id: int, sender: str, state: ReplyState, failure: str | None = None
    ) -> None:
        """Record how far a reply has got, or why it failed. One that was delivered stays so."""
        with self._changing() as (connection, change):
            connection.execute(
                "UPDATE recipients SET state = ?, failure = ?"
                " WHERE reply = ? AND sender = ? AND state != ?",
                (state, failure, reply_id, sender, ReplyState.DELIVERED),
            )
            connection.execute("UPDATE replies SET change = ? WHERE id = ?", (change, reply_id))

    @contextmanager
    def _changing(self) -> Iterator[tuple[sqlite3.Connection, int]]:
        with self.database.writing() as connection:
            connection.execute("UPDATE station SET change = change + 1")
            yield connection, self.change()

    def _rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        with self.database.reading() as connection:
            return connection.execute(query, values).fetchall()

    def _entries(self, clauses: str, *values: object) -> list[Entry]:
        return [*map(_entry, self._rows(f"{_ENTRIES} {clauses}", *values))]

    def _screen(
        self, limit: int, search: str, sender: str | None, beyond: int | None, newest_first: bool
    ) -> list[Entry]:
        sign, order = ("<", "DESC") if newest_first else (">", "ASC")
        conditions: dict[str, object] = {}
        if query := search_query(search):
            # The plus makes SQLite walk an index in time order and stop at the limit. Otherwise it
            # would read and sort every entry that has a common word.
            conditions["+entries.id IN (SELECT rowid FROM entry_search(?))"] = query
        if sender is not None:
            conditions["sender = ?"] = sender
        if beyond is not None:
            position = "(SELECT time, id FROM entries WHERE id = ?)"
            conditions[f"(time, entries.id) {sign} {position}"] = beyond
        where = " AND ".join(conditions) or "true"
        clauses = f"WHERE {where} ORDER BY time {order}, entries.id {order} LIMIT ?"
        return self._entries(clauses, *conditions.values(), max(limit, 0))

    def _update(self, entry_id: int, **columns: object) -> None:
        with self._changing() as (connection, change):
            assignments = ", ".join(f"{name} = ?" for name in columns)
            update = f"UPDATE entries SET change = ?, {assignments} WHERE id = ?"
            if not connection.execute(update, (change, *columns.values(), entry_id)).rowcount:
                raise InputError(f"there is no entry {entry_id}")

    def _update_sender(self, sender: str, column: str, value: object) -> None:
        if not sender:
            raise InputError("a sender's id cannot be empty")
        with self._changing() as (connection, _):
            connection.execute(
                f"INSERT INTO senders (id, {column}) VALUES (?, ?)"
                f" ON CONFLICT (id) DO UPDATE SET {column} = excluded.{column}",
                (sender, value),
            )

    def _phrases(self, name: str) -> list[str]:
        rows = self._rows("SELECT phrase FROM word_lists WHERE list = ? ORDER BY position", name)
        return [phrase for (phrase,) in rows]

    def _set_phrases(self, name: str, phrases: Iterable[str]) -> None:
        tidy = (_one_line(phrase, _MAX_NAME_CHARACTERS) for phrase in phrases)
        kept = [phrase for phrase in dict.fromkeys(tidy) if plain_words(phrase)]
        if len(kept) > _MAX_PHRASES:
            raise InputError(f"a list takes at most {_MAX_PHRASES} words or phrases")
        with self._changing() as (connection, _):
            connection.execute("DELETE FROM word_lists WHERE list = ?", (name,))
            rows = [(name, position, phrase) for position, phrase in enumerate(kept)]
            connection.executemany("INSERT INTO word_lists VALUES (?, ?, ?)", rows)

    def _replies(self, clauses: str, *values: object) -> list[Reply]:
        state = f"json_group_object(sender, json_array(state, failure, {_ONE_WAY}))"
        recipients = "recipients CROSS JOIN senders ON senders.id = sender"
        states = f"SELECT {state} FROM {recipients} WHERE reply = replies.id"
        query = f"SELECT id, time, text, to_all, change, ({states}) AS states FROM replies"
        return [*map(_reply, self._rows(f"{query} {clauses}", *values))]

    def _recipients(self, sender: str | None) -> Sequence[str]:
        if sender is None:
            if ids := [s.id for s in self.senders() if s.takes_replies and not s.shut_out]:
                return ids
            raise InputError("no sender that takes replies has been heard yet")
        if not takes_replies(sender):
            raise InputError(f"{sender} takes no replies, as it does not use confirmed delivery")
        if self.is_shut_out(sender):
            raise InputError(f"{sender} is shut out, so nothing is sent to it")
        return [sender]


def make_folder(folder: Path) -> None:
    """Make a station's folder, unless it is there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StoreError(f"{folder}: cannot make the folder: {error.strerror}") from None


def takes_replies(sender: str) -> bool:
    """Whether an id is one of confirmed delivery: a number from 1 to 65,535."""
    return bool(re.fullmatch("[1-9][0-9]{0,4}", sender)) and int(sender) < _FIRST_UNUSED_ID


def _one_line(text: str, most_characters: int) -> str:
    line = " ".join(text.replace("\0", " ").split())
    if len(line) > most_characters:
        raise InputError(f"that text has {len(line):,} characters; {most_characters:,} is the most")
    return line


def _result_as_json(result: Result) -> str:
    words = [astuple(word) for word in result.words]
    slots = None if result.slots is None else dict(result.slots)
    times = {"start": result.start, "end": result.end}
    return json.dumps(times | {"confidence": result.confidence, "words": words, "slots": slots})


def _result(as_json: str | None, duration_s: float) -> Result:
    if as_json is None:
        return Result((), 0.0, duration_s, 0.0)
    kept = json.loads(as_json)
    words = tuple(Word(*word) for word in kept["words"])
    return Result(words, kept["start"], kept["end"], kept["confidence"], slots=kept["slots"])


def _entry(row: sqlite3.Row) -> Entry:
    return Entry(
        id=row["id"],
        identity=row["identity"],
        sender=row["sender"],
        sender_name=row["sender_name"],
        link=row["link"],
        time=row["time"],
        received=row["received"],
        codec=row["codec"],
        playable=bool(row["playable"]),
        duration_s=row["duration_s"],
        lost=row["lost"],
        gaps=tuple(Gap(*gap) for gap in json.loads(row["gaps"])),
        doubts=tuple(json.loads(row["doubts"])),
        needs_recognition=bool(row["needs_recognition"]),
        kind=Kind(row["kind"]),
        result=_result(row["result"], row["duration_s"]),
        failure=row["failure"],
        revision=row["revision"],
        correction=row["correction"],
        handled=bool(row["handled"]),
        alert_words=tuple(json.loads(row["alert_words"])),
        alerting=bool(row["alerting"]),
        change=row["change"],
    )


def _sender(row: sqlite3.Row) -> Sender:
    sender = row["id"]
    flags = bool(row["shut_out"]), takes_replies(sender), bool(row["one_way"])
    return Sender(sender, row["name"] or sender, row["last_heard"], *flags)


def _reply(row: sqlite3.Row) -> Reply:
    recipients = json.loads(row["states"]).items()
    states = {sender: ReplyState(state) for sender, (state, _, _) in recipients}
    failures = {sender: failure for sender, (_, failure, _) in recipients if failure}
    one_way = frozenset(sender for sender, (_, _, is_one_way) in recipients if is_one_way)
    facts = row["id"], row["time"], row["text"], bool(row["to_all"])
    return Reply(*facts, states, failures, one_way, row["change"])
