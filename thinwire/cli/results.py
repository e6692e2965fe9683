"""Printing results, the same way for every command that gives words."""

import json
import sys
from dataclasses import asdict, dataclass
from typing import TextIO

from thinwire.stages.messages import Result


def result_record(source: str, result: Result) -> dict[str, object]:
    """What `--json` prints for an utterance."""
    return {
        "source": source,
        "text": result.text,
        "start": result.start,
        "end": result.end,
        "confidence": result.confidence,
        "words": [asdict(word) for word in result.words],
        "final": result.final,
    }


@dataclass(frozen=True)
class ResultPrinter:
    """A line for each utterance, as soon as it is known."""

    as_json: bool = False
    with_source: bool = False
    """Begin each plain line with the file's name and a tab."""
    partials: bool = False
    file: TextIO | None = None

    def show(self, source: str, result: Result) -> None:
        if not result.final and not self.partials:
            return
        if self.as_json:
            line = json.dumps(result_record(source, result), ensure_ascii=False)
            print(line, file=self.file, flush=True)
        elif not result.final:
            print(f"... {result.text}", file=sys.stderr, flush=True)
        elif result.words:
            line = f"{source}\t{result.text}" if self.with_source else result.text
            print(line, file=self.file, flush=True)
        else:
            span = f"{result.start:.2f} to {result.end:.2f} s"
            print(f"{source}: no known word from {span}", file=sys.stderr, flush=True)
