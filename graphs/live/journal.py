"""Telling what a server heard, and keeping each utterance as a `.tw` file."""

import logging
import re
import secrets
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.channel.tw_file import write_tw
from thinwire.stages.errors import ThinwireError
from thinwire.stages.files import atomic_write
from thinwire.stages.messages import Block, DecodedResult, End, Format, Message, Result, Start

logger = logging.getLogger(__name__)

_REMEMBERED_UTTERANCES = 64


@dataclass(frozen=True)
class Journal:
    """`show` gets each final result with its sender's name, and the file that was kept, if any."""

    show: Callable[[DecodedResult, Path | None], None]
    folder: Path | None = None

    def keep(self, sender: str, content: Callable[[], bytes]) -> Path | None:
        """Write an utterance's file. A failure to do so does not cost its recognition."""
        if self.folder is None:
            return None
        moment = datetime.now(UTC).strftime("%Y%m%dT%H%M%S.%f")[:-3]
        name = re.sub(r"[^A-Za-z0-9.-]", "_", sender)[-60:]
        path = self.folder / f"{moment}Z-{name}-{secrets.token_hex(3)}.tw"
        try:
            with atomic_write(path) as file:
                file.write(content())
        except ThinwireError as error:
            logger.warning("cannot keep an utterance: %s", error)
            return None
        return path


class _Entry(NamedTuple):
    start_s: float
    lost: float
    file: Path | None


class StreamJournal:
    """Finds the utterances in one session's frames, and the utterance of each of its results."""

    def __init__(self, journal: Journal, sender: str, plan: Plan, frames: Format) -> None:
        self._journal, self._sender, self._plan, self._format = journal, sender, plan, frames
        self._open: list[Message] = []
        self._entries = deque[_Entry](maxlen=_REMEMBERED_UTTERANCES)

    def note_frames(self, messages: Sequence[Message]) -> None:
        """Take what goes into the recogniser."""
        for message in messages:
            self._open.append(message)
            if isinstance(message, End) and isinstance(start := self._open[0], Start):
                blocks = [block for block in self._open if isinstance(block, Block)]
                erased = sum(int(block.erased_rows().sum()) for block in blocks)
                lost = round(erased / max(sum(len(block.data) for block in blocks), 1), 4)
                file = self._journal.keep(self._sender, self._as_tw)
                self._entries.append(_Entry(start.time_s, lost, file))
            if isinstance(message, End):
                self._open = []

    def note_result(self, result: Result) -> None:
        """Show a final result."""
        middle_s = (result.start + result.end) / 2
        earlier = (entry for entry in reversed(self._entries) if entry.start_s <= middle_s)
        _, lost, file = next(earlier, _Entry(0.0, 0.0, None))
        self._journal.show(DecodedResult.of(result, lost, self._sender), file)

    def _as_tw(self) -> bytes:
        return write_tw(self._open, self._format, self._plan.codec.tag)
