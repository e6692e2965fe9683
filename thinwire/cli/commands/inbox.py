"""`thinwire inbox`."""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from thinwire.cli.console import note, one_line
from thinwire.cli.signals import stop_signal

if TYPE_CHECKING:
    from thinwire.station.records import Entry

_POLL_S = 0.2


def command(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The station's folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print each entry as JSON.")] = False,
    follow: Annotated[
        bool, typer.Option("--follow", help="Go on printing new and revised entries until Ctrl-C.")
    ] = False,
) -> None:
    """List a station's messages in the order spoken."""
    from thinwire.station.store import Store

    printer = _Printer(as_json)
    with Store(folder) as store:
        change = store.change()
        if (count := printer.show(store.entries())) and not follow:
            note(f"not shown: {count} that the station has kept and not yet recognised")
        if follow:
            with stop_signal() as stop:
                while not stop.wait(_POLL_S):
                    change, entries, _ = store.changes_since(change)
                    printer.show(sorted(entries, key=lambda entry: (entry.time, entry.id)))


class _Printer:
    """Prints an entry once, and again only if its text has changed."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._shown: dict[int, tuple[str, str]] = {}

    def show(self, entries: Iterable["Entry"]) -> int:
        """Gives the number of entries that have no text yet."""
        from thinwire.cli.results import json_line
        from thinwire.station.records import Kind

        pending = 0
        for entry in entries:
            before, now = self._shown.get(entry.id), (entry.kind, entry.text)
            if entry.kind is Kind.PENDING:
                pending += 1
            elif now != before:
                self._shown[entry.id] = now
                revised = before is not None
                line = json_line(_record(entry)) if self._as_json else _line(entry, revised)
                print(line, flush=True)
        return pending


def _record(entry: "Entry") -> dict[str, object]:
    from thinwire.cli.results import result_record

    own = {
        "id": entry.id,
        "sender": entry.sender,
        "sender_name": entry.sender_name,
        "time": datetime.fromtimestamp(entry.time, UTC).isoformat(timespec="milliseconds"),
        "kind": entry.kind,
        "revision": entry.revision,
        "lost": entry.lost,
        "doubts": entry.doubts,
        "gaps": [gap._asdict() for gap in entry.gaps],
        "handled": entry.handled,
        "alert_words": entry.alert_words,
    }
    if entry.correction is not None:
        own |= {"text": entry.correction, "original": entry.original}
    if entry.failure:
        own["failure"] = entry.failure
    return result_record(entry.link, entry.result) | own


def _line(entry: "Entry", revised: bool) -> str:
    from thinwire.stages.messages import MAYBE_MIXED
    from thinwire.station.records import Kind

    ending_lost = any(gap.end is None for gap in entry.gaps)
    remarks = {
        "revised": revised,
        "command": entry.kind is Kind.COMMAND,
        "corrected": entry.correction is not None,
        "its ending was lost": ending_lost,
        f"{max(entry.lost, 0.01):.0%} lost": entry.lost and not ending_lost,
        "maybe two utterances mixed": MAYBE_MIXED in entry.doubts,
        f"not recognised: {entry.failure}": entry.kind is Kind.FAILED,
        "no known word": entry.kind is not Kind.FAILED and not entry.text,
    }
    time = datetime.fromtimestamp(entry.time).strftime("%Y-%m-%d %H:%M:%S")
    cells = [time, entry.sender_name, entry.text]
    if said := ", ".join(remark for remark, applies in remarks.items() if applies):
        cells.append(f"({said})")
    return "\t".join(map(one_line, cells))
