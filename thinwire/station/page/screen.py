"""All that the page shows at one moment, as values for JSON."""

import re
from collections.abc import Mapping, Sequence
from operator import itemgetter
from zlib import crc32

import pydantic

from thinwire.stages.messages import MAYBE_MIXED, Word
from thinwire.station.page import queries
from thinwire.station.records import Entry, Kind, Reply, Sender
from thinwire.station.store import Store
from thinwire.station.wording import plain_words

ENTRIES_A_SCREEN = 50
DOUBTFUL_BELOW = 0.5
"""The confidence under which a word is marked."""

_ALERTS_A_SCREEN = 2
_SENDERS_A_SCREEN = 300


class View(pydantic.BaseModel):
    """The part of the log that the operator has chosen."""

    search: str = pydantic.Field("", max_length=200)
    sender: str | None = None
    unhandled: bool = False
    before: int | None = None


def screen(store: Store, view: View) -> dict[str, object]:
    """The entries of a view, with the senders, alerts, replies and word lists."""
    latest = queries.latest_unhandled if view.unhandled else Store.latest
    with store.database.reading():
        # The one entry more shows whether there is an older screen.
        found = latest(
            store, ENTRIES_A_SCREEN + 1, search=view.search, sender=view.sender, before=view.before
        )
        entries = found[:ENTRIES_A_SCREEN]
        senders = {sender.id: sender for sender in store.senders()}
        unhandled = queries.unhandled_by_sender(store)
        alerts, alert_count = queries.first_alerts(store, _ALERTS_A_SCREEN)
        # In the order of their names, senders do not move away from under a finger.
        listed = sorted([*senders.values()][:_SENDERS_A_SCREEN], key=_natural_order)
        return {
            "entries": [_entry(entry, senders[entry.sender]) for entry in entries],
            "older": entries[-1].id if len(found) > len(entries) else None,
            "newest": queries.newest_ids(store, ENTRIES_A_SCREEN),
            "unhandled": sum(unhandled.values()),
            "alerts": [_entry(entry, senders[entry.sender]) for entry in alerts],
            "alert_count": alert_count,
            "senders": [_sender(sender, unhandled.get(sender.id, 0)) for sender in listed],
            "replies": [_reply(reply, senders) for reply in store.replies()],
            "alert_words": store.alert_words(),
            "jargon": store.jargon(),
        }


def _entry(entry: Entry, sender: Sender) -> dict[str, object]:
    # Late parts change the sound, and under its old address a browser would play the old one.
    sound = crc32(repr((entry.duration_s, entry.lost, entry.gaps)).encode())
    return {
        "id": entry.id,
        "sender": entry.sender,
        "name": entry.sender_name,
        "reachable": _is_reachable(sender),
        "time": entry.time,
        "received": entry.received,
        "original": entry.original,
        "correction": entry.correction,
        "parts": _words_and_gaps(entry),
        "note": _note(entry),
        "command": entry.kind is Kind.COMMAND,
        "warnings": _warnings(entry),
        "handled": entry.handled,
        "alert": bool(entry.alert_words),
        "audio": f"/api/entries/{entry.id}.wav?v={sound}" if entry.playable else None,
    }


def _words_and_gaps(entry: Entry) -> list[dict[str, object]]:
    parts: list[dict[str, object]] = []
    alarming, gaps = (
        _places_of(entry.alert_words, entry.words),
        sorted(entry.gaps, key=itemgetter(0)),
    )

    def add_gaps(until_s: float) -> None:
        while gaps and gaps[0].start < until_s:
            start, end = gaps.pop(0)
            parts.append({"seconds": None if end is None else end - start})

    for index, word in enumerate(entry.words):
        add_gaps((word.start + word.end) / 2)
        marks = {"doubtful": word.confidence < DOUBTFUL_BELOW, "alert": index in alarming}
        parts.append({"text": word.text, "start": word.start, **marks})
    add_gaps(float("inf"))
    return parts


def _places_of(phrases: Sequence[str], words: Sequence[Word]) -> set[int]:
    """The indexes of the words that are part of one of the phrases."""
    pieces = [(index, piece) for index, w in enumerate(words) for piece in plain_words(w.text)]
    places: set[int] = set()
    for phrase in map(plain_words, phrases):
        for first in range(len(pieces)):
            span = pieces[first : first + len(phrase)]
            if [piece for _, piece in span] == phrase:
                places.update(index for index, _ in span)
    return places


def _warnings(entry: Entry) -> list[str]:
    # Without the ending nobody knows how much is missing, so a share would mislead.
    ending_lost = any(gap.end is None for gap in entry.gaps)
    warnings = {
        "Ending lost": ending_lost,
        f"{100 * max(entry.lost, 0.01):.0f} % lost": entry.lost and not ending_lost,
        "Maybe two messages mixed": MAYBE_MIXED in entry.doubts,
    }
    return [warning for warning, applies in warnings.items() if applies]


def _note(entry: Entry) -> str | None:
    if entry.kind is Kind.PENDING:
        return "Being recognised…"
    if entry.failure:
        return f"Not recognised: {entry.failure}"
    return None if entry.words else "No words were recognised."


def _is_reachable(sender: Sender) -> bool:
    return sender.takes_replies and not sender.shut_out


def _natural_order(sender: Sender) -> list[str]:
    """Puts "Team 2" before "Team 10"."""
    pieces = re.split("([0-9]+)", sender.name.casefold())
    return [piece.zfill(20) if piece.isdecimal() else piece for piece in pieces]


def _sender(sender: Sender, unhandled: int) -> dict[str, object]:
    return {
        "id": sender.id,
        "name": sender.name,
        "last_heard": sender.last_heard,
        "shut_out": sender.shut_out,
        "reachable": _is_reachable(sender),
        "unhandled": unhandled,
    }


def _reply(reply: Reply, senders: Mapping[str, Sender]) -> dict[str, object]:
    recipients = sorted((senders[sender] for sender in reply.states), key=_natural_order)
    return {
        "id": reply.id,
        "time": reply.time,
        "text": reply.text,
        "audio": f"/api/replies/{reply.id}.wav" if reply.text is None else None,
        "everyone": reply.to_all,
        "state": reply.state,
        "recipients": [
            {
                "name": to.name,
                "state": reply.states[to.id],
                "why": reply.failures.get(to.id),
                "one_way": to.id in reply.one_way,
            }
            for to in recipients
        ],
    }
