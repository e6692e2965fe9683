"""Printing results, the same way for every command that gives words."""

import json
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import TextIO

from thinwire.cli.console import note, one_line
from thinwire.stages.errors import OutputError
from thinwire.stages.messages import MAYBE_MIXED, NO_ENDING, DecodedResult, Result


def result_record(source: str, result: Result) -> dict[str, object]:
    """What `--json` prints for an utterance."""
    record = {
        "source": source,
        "text": result.text,
        "start": result.start,
        "end": result.end,
        "confidence": result.confidence,
        "words": [asdict(word) for word in result.words],
        "final": result.final,
    }
    if result.slots is not None:
        record["slots"] = dict(result.slots)
    if result.alternatives:
        record["alternatives"] = [
            {"text": other.text, "confidence": other.confidence, "slots": dict(other.slots or {})}
            for other in result.alternatives
        ]
    if isinstance(result, DecodedResult):
        record["lost"] = result.lost
        if result.id:  # A reply does not carry these, so `send` does not know them.
            record |= {"id": result.id, "doubts": list(result.doubts)}
    return record


def warnings_about(result: DecodedResult) -> list[str]:
    """What a person should know before trusting a result."""
    warnings = []
    if NO_ENDING in result.doubts:
        warnings.append("the end of that utterance was lost, so most of it may be missing")
    elif result.lost:
        warnings.append(f"{max(result.lost, 0.01):.0%} of that utterance was lost")
    if MAYBE_MIXED in result.doubts:
        warnings.append("its parts came late or out of turn, so they may be of two utterances")
    return warnings


def json_line(value: object, file: TextIO | None = None) -> str:
    """JSON for this file or standard output. It has escapes unless it can be plain UTF-8."""
    line = json.dumps(value, ensure_ascii=False)
    encoding = getattr(file or sys.stdout, "encoding", None) or "utf-8"
    with suppress(UnicodeEncodeError):
        if line.encode(encoding) == line.encode():
            return line
    return json.dumps(value)


@dataclass(frozen=True)
class ResultPrinter:
    """A line for each utterance, as soon as it is known."""

    as_json: bool = False
    with_source: bool = False
    """Begin each plain line with the file's name and a tab."""
    partials: bool = False
    file: TextIO | None = None

    def show(self, source: str, result: Result, channel: int | None = None) -> None:
        """`channel` is given if each channel of the source is heard apart."""
        if not result.final and not self.partials:
            return
        labels = [source] * self.with_source + ([str(channel)] if channel else [])
        where = f"{source}, channel {channel}" if channel else source
        if self.as_json:
            record = result_record(source, result) | ({"channel": channel} if channel else {})
            self._print(json_line(record, self.file))
        elif not result.final:
            note(f"... {result.text}")
        elif result.words:
            self._print("\t".join(map(one_line, [*labels, result.text])))
        else:
            note(f"{where}: no known word from {result.start:.2f} to {result.end:.2f} s")
        for rank, other in enumerate(() if self.as_json else result.alternatives, 1):
            note(f"  {rank}. {one_line(other.text)} ({other.confidence:.2f})")
        if isinstance(result, DecodedResult) and not self.as_json:
            for warning in warnings_about(result):
                note(f"{source}: {warning}")

    def _print(self, line: str) -> None:
        try:
            print(line, file=self.file, flush=True)
        except BrokenPipeError:
            raise  # The reader has had enough, and the command line ends quietly.
        except OSError as error:
            raise OutputError(f"cannot write the results: {error.strerror}") from error
