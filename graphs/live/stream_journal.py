"""Finding the utterances in one stream's frames, so that the journal can keep and record them.

An utterance's id is a hash of its stream's id and its start. A handset that sends it again over a
new connection therefore gives it the same id, and the journal does not repeat its result. The same
start comes twice on one connection if the server's timer closed the utterance too early. The rest
is then a late part: it is joined to the first, as a revision, and has no result of its own.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from thinwire.graphs.live.journal import Journal, Kept, Then
from thinwire.graphs.live.stores import Received
from thinwire.stages.errors import ThinwireError
from thinwire.stages.messages import (
    NO_ENDING,
    Block,
    DecodedResult,
    End,
    Message,
    Result,
    Start,
    join_blocks,
    new_id,
    result_id,
)


@dataclass
class _Utterance:
    start_s: float
    received: Received
    kept: Kept | None = None
    is_late_part: bool = False
    results: list[DecodedResult] = field(default_factory=list)


class StreamJournal:
    """`take` is given the utterances that the stream's own stages will not recognise."""

    def __init__(
        self,
        journal: Journal,
        blank: Received,
        as_tw: Callable[[Sequence[Message]], bytes],
        take: Callable[[Received], None],
    ) -> None:
        """`blank` has the link, the sender and, if the handset gave one, the stream's id."""
        self._journal, self._as_tw, self._take = journal, as_tw, take
        self._blank = replace(blank, id=blank.id or new_id())
        self._frames: list[Message] = []
        self._unrecorded: list[_Utterance] = []
        self._cut_short: tuple[Received, Block] | None = None

    def note_frames(self, messages: Sequence[Message], timed_out: bool) -> None:
        """Take what goes into the recogniser. With `timed_out`, a timer made the last `End`."""
        for message in messages:
            self._frames.append(message)
            if isinstance(message, End):
                frames, self._frames = self._frames, []
                self._note_utterance(frames, timed_out and message is messages[-1])

    def note_result(self, result: Result) -> bool:
        """Take a final result, and say whether it is one that the handset may be given."""
        middle_s = (result.start + result.end) / 2
        earlier = (each for each in reversed(self._unrecorded) if each.start_s <= middle_s)
        if (utterance := next(earlier, None)) is None:  # It came before its utterance ended.
            utterance = _Utterance(result.start, self._received(f"result {result.start:.2f}"))
            self._unrecorded.append(utterance)
        own = utterance.received
        own_id = result_id(own.id, len(utterance.results))
        utterance.results.append(DecodedResult.of(result, own.lost, own.sender, own_id, own.doubts))
        return not utterance.is_late_part

    def record(self, then: Then) -> int:
        """Write the results so far. It gives the number of times that `then` will be called."""
        utterances = [each for each in self._unrecorded if not each.is_late_part]
        self._unrecorded = []
        for each in utterances:
            self._journal.record(each.received, each.kept, each.results, then)
        return len(utterances)

    def close(self) -> None:
        """Pass on what was kept and has no result, since its handset may never come back."""
        for each in self._unrecorded:
            if each.kept and each.received.bits:
                self._take(each.received)

    def _received(self, place: str) -> Received:
        text = f"{self._blank.id} {place}".encode(errors="replace")
        return replace(self._blank, id=hashlib.sha256(text).hexdigest()[:16])

    def _note_utterance(self, frames: list[Message], timed_out: bool) -> None:
        blocks = [block for block in frames if isinstance(block, Block)]
        if not (isinstance(start := frames[0], Start) and blocks):
            return
        received, rows = self._received(f"{start.time_s:.2f}"), join_blocks(blocks)
        if self._cut_short and self._cut_short[0].id == received.id:
            received = replace(received, revision=self._cut_short[0].revision + 1)
            rows = _filled(rows, self._cut_short[1])
        arrived, total = int((~rows.erased_rows()).sum()), max(len(rows.data), 1)
        if timed_out:
            total, received = max(total, 2 * arrived) + 1, replace(received, doubts=(NO_ENDING,))
        received = replace(received, lost=round(1 - arrived / total, 4))
        self._cut_short = (received, rows) if timed_out else None
        utterance = _Utterance(start.time_s, received, is_late_part=received.revision > 0)
        self._unrecorded.append(utterance)
        if self._journal.store:
            try:
                utterance.received = replace(received, bits=self._as_tw([start, rows, frames[-1]]))
            except ThinwireError as error:
                utterance.kept = self._journal.cannot_keep(error)
                return
        if utterance.is_late_part:
            self._take(utterance.received)
        else:
            utterance.kept = self._journal.keep(utterance.received)


def _filled(rest: Block, first: Block) -> Block:
    """The later part of an utterance, with the first part's frames in its gaps."""
    longer, shorter = sorted((rest, first), key=lambda block: -len(block.data))
    data, erased = longer.data.copy(), longer.erased_rows().copy()
    there = np.flatnonzero(~shorter.erased_rows())
    data[there], erased[there] = shorter.data[there], False
    return Block(data, erased if erased.any() else None)
