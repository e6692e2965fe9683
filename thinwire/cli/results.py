"""Printing results, the same way for every command that gives words."""

import json
import sys
from dataclasses import asdict, dataclass
from typing import TextIO

from thinwire.stages.errors import OutputError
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
            record = result_record(source, result)
            self._print(json.dumps(record, ensure_ascii=False), json.dumps(record))
        elif not result.final:
            print(f"... {result.text}", file=sys.stderr, flush=True)
        elif result.words:
            line = f"{source}\t{result.text}" if self.with_source else result.text
            self._print(line, line.encode("ascii", "backslashreplace").decode())
        else:
            span = f"{result.start:.2f} to {result.end:.2f} s"
            print(f"{source}: no known word from {span}", file=sys.stderr, flush=True)

    def _print(self, line: str, escaped: str) -> None:
        """Print the line; or, where the output's encoding lacks its characters, the escaped one."""
        file = self.file or sys.stdout
        try:
            line.encode(getattr(file, "encoding", None) or "utf-8")
        except UnicodeEncodeError:
            line = escaped
        try:
            print(line, file=file, flush=True)
        except BrokenPipeError:
            raise  # the reader has had enough, and the command line ends quietly
        except OSError as error:
            raise OutputError(f"cannot write the results: {error.strerror}") from error
