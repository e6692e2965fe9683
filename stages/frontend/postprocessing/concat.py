"""Joining branches side by side."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from thinwire.stages.errors import FormatError, StageError
from thinwire.stages.messages import Block, End, Format, Message, Start
from thinwire.stages.stage import FEATURE_KINDS, Join


class Concat(Join, name="concat"):
    """Put the frames of several branches side by side, in the order that `input` lists them.

    List the branch with the energy last, and later stages still know that column. A frame is
    erased if it is in any branch. The shortest branch decides where an utterance ends.
    """

    reads = FEATURE_KINDS

    def connect_all(self, sources: Sequence[Format]) -> Format:
        first = sources[0]
        if not all(math.isclose(source.rate_hz, first.rate_hz) for source in sources):
            raise FormatError("needs the same frame rate in every branch")
        self._ports, self._frame_s = len(sources), 1 / first.rate_hz
        width = sum(source.width for source in sources)
        return Format("features", first.rate_hz, width, first.audio_rate_hz, sources[-1].energy)

    def open(self) -> None:
        self._queues: list[deque[Message]] = [deque() for _ in range(self._ports)]

    def accept_from(self, port: int, message: Message) -> Sequence[Message]:
        if not isinstance(message, Block) or len(message.data):
            self._queues[port].append(message)
        output: list[Message] = []
        while all(self._queues):
            heads = [queue.popleft() for queue in self._queues]
            blocks = [head for head in heads if isinstance(head, Block)]
            if len(blocks) == len(heads):
                output.append(self._join_rows(blocks))
            elif blocks:
                self._drop_surplus(heads)
            else:
                output.append(self._common_mark(heads))
        return output

    def _join_rows(self, blocks: Sequence[Block]) -> Block:
        count = min(len(block.data) for block in blocks)
        for queue, block in zip(self._queues, blocks, strict=True):
            if len(block.data) > count:
                queue.appendleft(block.rows(count, None))
        flags = [block.erased[:count] for block in blocks if block.erased is not None]
        rows = np.concatenate([block.data[:count] for block in blocks], axis=1)
        return Block(rows, np.logical_or.reduce(flags) if flags else None)

    def _drop_surplus(self, heads: Sequence[Message]) -> None:
        """Some branches have ended the utterance: put their marks back, not the others' rows."""
        for queue, head in zip(self._queues, heads, strict=True):
            if isinstance(head, End):
                queue.appendleft(head)
            elif not isinstance(head, Block):
                raise _disagreement()

    def _common_mark(self, marks: Sequence[Message]) -> Message:
        starts = [mark.time_s for mark in marks if isinstance(mark, Start)]
        if len({type(mark) for mark in marks}) > 1 or (starts and np.ptp(starts) > self._frame_s):
            raise _disagreement()
        return marks[0]


def _disagreement() -> StageError:
    return StageError("its branches hold different utterances; branch after the endpointer")
