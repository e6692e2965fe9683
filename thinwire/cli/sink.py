"""Where `thinwire run` puts a graph's output, of whatever kind."""

import io
import json
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from thinwire.cli.results import ResultPrinter
from thinwire.stages.errors import OutputError
from thinwire.stages.files import atomic_write, check_writable
from thinwire.stages.messages import Block, End, EndOfStream, Message, Packet, Result

# Names that promise something other than lines of text, and the command that writes such a file.
_OTHER_FORMATS = {
    ".tw": "thinwire encode",
    **dict.fromkeys((".npy", ".csv", ".htk", ".mfc", ".ark", ".scp"), "thinwire features"),
    **dict.fromkeys((".wav", ".flac", ".ogg", ".mp3", ".amr", ".gsm"), ""),
}


class Sink:
    """Lines of text: one for each result, each row of numbers, or each packet in hex.

    A file replaces the earlier one only when the stream has come to its end.
    """

    def __init__(self, target: str | Path | None, as_json: bool) -> None:
        self._stack = ExitStack()
        self._file: TextIO | None = None
        self._target = target
        if isinstance(target, Path):
            _check_name(target)
            check_writable(target)
            as_json |= target.suffix.lower() in (".json", ".jsonl")
            raw = self._stack.enter_context(atomic_write(target))
            self._file = io.TextIOWrapper(raw, "utf-8", "surrogateescape", write_through=True)
        self._printer = ResultPrinter(as_json, file=self._file)
        self._rows_open = False

    def write(self, source: str, messages: Sequence[Message]) -> None:
        """Print some of the output of the input called `source`."""
        try:
            for message in messages:
                self._write(source, message)
        except OSError as error:
            if self._file is None:
                raise
            raise OutputError(f"{self._target}: cannot write: {error.strerror}") from error

    def close(self) -> None:
        """Discard a file that was not completed."""
        self._stack.__exit__(_Incomplete, _Incomplete(), None)

    def _write(self, source: str, message: Message) -> None:
        if isinstance(message, Result):
            self._printer.show(source, message)
        elif isinstance(message, Packet):
            self._print([message.data.hex()])
        elif isinstance(message, Block) and len(message.data):
            self._print(message.data.reshape(len(message.data), -1).tolist())
        elif isinstance(message, End) and self._rows_open and not self._printer.as_json:
            print(file=self._file, flush=True)
            self._rows_open = False
        elif isinstance(message, EndOfStream):
            self._stack.close()

    def _print(self, rows: Sequence[str | list[float]]) -> None:
        lines = map(json.dumps if self._printer.as_json else _plain, rows)
        print("\n".join(lines), file=self._file, flush=True)
        self._rows_open = True


class _Incomplete(Exception):
    """Makes `atomic_write` leave the earlier file as it was."""


def _check_name(target: Path) -> None:
    if (command := _OTHER_FORMATS.get(target.suffix.lower())) is not None:
        instead = f", or use '{command}'" if command else ""
        raise OutputError(
            f"{target}: a sink holds lines of text, not what {target.suffix} stands for; "
            f"name it .txt or .jsonl{instead}"
        )


def _plain(row: str | list[float]) -> str:
    return row if isinstance(row, str) else " ".join(f"{value:.10g}" for value in row)
