"""The whole log as CSV or JSON, made piece by piece so that its size does not matter."""

import csv
import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from datetime import UTC, datetime
from io import StringIO

from thinwire.stages.spreadsheet import safe_cell
from thinwire.station.records import Entry

_COLUMNS = (
    "id",
    "time",
    "sender",
    "sender_name",
    "text",
    "original",
    "lost",
    "doubts",
    "handled",
    "alert_words",
)


def as_csv(entries: Iterable[Entry]) -> Iterator[str]:
    """A line for each entry, in which no cell can run as a formula."""
    yield "\N{BYTE ORDER MARK}" + _line(_COLUMNS)  # Without the mark, Excel does not read UTF-8.
    for entry in entries:
        cells = _fields(entry) | {
            "handled": "yes" if entry.handled else "no",
            "doubts": ", ".join(entry.doubts),
            "alert_words": ", ".join(entry.alert_words),
        }
        yield _line(cells[column] for column in _COLUMNS)


def as_json(entries: Iterable[Entry]) -> Iterator[str]:
    """One array, with an object for each entry."""
    yield "["
    for index, entry in enumerate(entries):
        words = [asdict(word) for word in entry.words]
        fields = _fields(entry) | {"words": words, "gaps": [gap._asdict() for gap in entry.gaps]}
        yield ("," if index else "") + "\n" + json.dumps(fields, ensure_ascii=False)
    yield "\n]\n"


def _fields(entry: Entry) -> dict[str, object]:
    return {
        "id": entry.id,
        "time": datetime.fromtimestamp(entry.time, UTC).isoformat(timespec="milliseconds"),
        "sender": entry.sender,
        "sender_name": entry.sender_name,
        "text": entry.text,
        "original": entry.original,
        "lost": round(entry.lost, 3),
        "doubts": entry.doubts,
        "handled": entry.handled,
        "alert_words": entry.alert_words,
    }


def _line(cells: Iterable[object]) -> str:
    csv.writer(line := StringIO()).writerow(map(safe_cell, cells))
    return line.getvalue()
