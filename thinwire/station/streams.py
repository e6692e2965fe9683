"""A handset that streams over a connection, whose utterances the station reads like any others."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from thinwire.graphs.live.counters import Counters
from thinwire.graphs.live.streams import StreamPlan, StreamStages
from thinwire.stages.messages import NO_ENDING, Block, End, Message, Result, Start
from thinwire.station.keeper import starting_at
from thinwire.transports.session.wire import Hello

Read: TypeAlias = Callable[[bytes, Sequence[str]], Result]
"""Gives the result of a `.tw` file that has these doubts."""


class StationStream(StreamStages):
    """Each whole utterance becomes a `.tw` file that starts at 0, and is recognised from that."""

    def __init__(
        self, shared: StreamPlan, hello: Hello, longest_s: float, counters: Counters, read: Read
    ) -> None:
        super().__init__(shared, hello, longest_s, counters)
        self.as_tw = partial(_from_zero, self.as_tw)
        self._read, self._utterance, self._timed_out = read, list[Message](), False

    def take_frames(self, timed_out: bool = False) -> list[Message]:
        self._timed_out = timed_out
        return super().take_frames(timed_out)

    def recognize(self, frames: Sequence[Message]) -> list[Message]:
        results: list[Message] = []
        for message in frames:
            self._utterance.append(message)
            if isinstance(message, End):
                whole, self._utterance = self._utterance, []
                if isinstance(start := whole[0], Start) and isinstance(whole[1], Block):
                    doubts = (NO_ENDING,) if self._timed_out else ()
                    results.append(starting_at(start.time_s, self._read(self.as_tw(whole), doubts)))
        return results


def _from_zero(as_tw: Callable[[Sequence[Message]], bytes], frames: Sequence[Message]) -> bytes:
    """Otherwise an entry would play the silence of all of its stream before it."""
    origin_s = frames[0].time_s if isinstance(frames[0], Start) else 0.0
    marks = Start, End
    return as_tw(
        [replace(m, time_s=m.time_s - origin_s) if isinstance(m, marks) else m for m in frames]
    )
