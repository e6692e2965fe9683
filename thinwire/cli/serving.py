"""Where `thinwire serve` puts what it hears: standard output, and the carrier if it publishes."""

import json
import threading
from dataclasses import dataclass
from pathlib import Path

from thinwire.cli.results import ResultPrinter, json_line, result_record
from thinwire.graphs.live.recognizer import Recognizer
from thinwire.stages.errors import GraphError, OutputError
from thinwire.stages.files import check_writable
from thinwire.stages.messages import DecodedResult
from thinwire.transports.carriers.base import Carrier


@dataclass
class ServerOutput:
    """If printing fails, no handset is to blame, so it keeps the error and sets `stop`."""

    carrier: Carrier
    as_json: bool
    stop: threading.Event
    error: Exception | None = None

    def show(self, result: DecodedResult, file: Path | None) -> None:
        """Print and publish one result."""
        sender = str(result.sender)
        record = result_record(self.carrier.url, result) | {"sender": sender}
        record |= {"file": str(file)} if file else {}
        self.carrier.publish(json.dumps(record))
        try:
            if self.as_json:
                print(json_line(record), flush=True)
            else:
                ResultPrinter(with_source=True).show(sender, result)
        except (OSError, OutputError) as error:
            self.error = error
            self.stop.set()


def folder_to_keep_in(folder: Path, recognizer: Recognizer) -> Path:
    """Make the folder now, so that a wrong path is refused before anything is heard."""
    plan = recognizer.plan
    if plan.format_of(recognizer.metered) != plan.format_of(plan.encoder):
        raise GraphError(f"--keep needs a graph whose handset sends codes, unlike {plan.spec.name}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"{folder}: cannot keep files there: {error.strerror}") from None
    check_writable(folder / "utterance.tw")
    return folder
