"""Where `thinwire serve` puts what it hears: standard output, and the carrier if it publishes."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO, cast

from thinwire.cli.results import ResultPrinter, json_line, result_record
from thinwire.cli.server_streams import PrivateStream
from thinwire.graphs.live.sinks import Entry
from thinwire.graphs.live.streams import StreamPlan
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError, OutputError
from thinwire.stages.files import check_writable
from thinwire.transports.carriers.base import Carrier


class PrintingSink:
    """Prints a line for each result."""

    name, may_block = "standard output", True

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._file = as_json, cast(TextIO, PrivateStream(sys.stdout))

    def write(self, entry: Entry) -> None:
        if self._as_json:
            print(json_line(entry_record(entry), self._file), file=self._file, flush=True)
        else:
            printer = ResultPrinter(with_source=True, file=self._file)
            printer.show(str(entry.result.sender), entry.result)


@dataclass
class PublishingSink:
    """Passes each result to a carrier, for others who use the same broker."""

    carrier: Carrier
    name: str = "the carrier"
    may_block: bool = False

    def write(self, entry: Entry) -> None:
        self.carrier.publish(json.dumps(entry_record(entry)))


def entry_record(entry: Entry) -> dict[str, object]:
    """What `serve --json` prints for a result."""
    record = result_record(entry.url, entry.result) | {"sender": str(entry.result.sender)}
    return record | ({"file": str(entry.file)} if entry.file else {})


def folder_to_keep_in(folder: Path, plan: Plan) -> Path:
    """Make the folder now, so that a wrong path is refused before anything is heard."""
    if plan.format_of(StreamPlan(plan).frames_stage) != plan.format_of(plan.encoder):
        raise GraphError(f"--keep needs a graph whose handset sends codes, unlike {plan.spec.name}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"{folder}: cannot keep files there: {error.strerror}") from None
    check_writable(folder / "utterance.tw")
    return folder
