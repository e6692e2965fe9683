"""Holding frames back until those on either side of them are known."""

from thinwire.stages.messages import Block, join_blocks


class Neighbours:
    """One utterance's window of `reach` frames on either side. Its edge frames are repeated."""

    def __init__(self, reach: int) -> None:
        self._reach = reach
        self._held: Block | None = None

    def push(self, block: Block) -> tuple[Block, Block]:
        """The frames that are now ready: with their neighbours at both ends, and without."""
        before = [self._held] if self._held else [block.rows(0, 1)] * self._reach
        known = join_blocks([*before, block])
        count = max(len(known.data) - 2 * self._reach, 0)
        self._held = known.rows(count, None)
        return known, known.rows(self._reach, self._reach + count)

    def padding(self) -> Block | None:
        """What to push when the utterance ends, if any frame still waits."""
        if self._held is None or not self._reach:
            return None
        return join_blocks([self._held.rows(-1, None)] * self._reach)
