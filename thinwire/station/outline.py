"""What a `.tw` file tells without a recogniser: its codec, its times and its gaps."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from thinwire.graphs.runtime.playback import voice_decoder_of
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.messages import NO_ENDING, Block, End, Message, Start, merge_blocks
from thinwire.station.audio import open_bits
from thinwire.station.records import Gap

# A fixed-rate codec's frames are interleaved, so a lost datagram leaves many holes of one frame.
# Those blur the speech, but cannot hide a word.
_SHORTEST_GAP_S = 0.1


class Outline(NamedTuple):
    """Times are those of the file, in which the speech starts late if its beginning was lost."""

    codec: str
    playable: bool
    start_s: float
    end_s: float
    gaps: tuple[Gap, ...]


def outline_of(readers: Readers, bits: bytes, doubts: Sequence[str]) -> Outline:
    """The outline of one utterance's file."""
    plan, codes = open_bits(readers, bits)
    messages = merge_blocks(list(codes.messages))
    times_s = [message.time_s for message in messages if isinstance(message, Start | End)] or [0.0]
    holes = [(0.0, times_s[0]), *_erased_spans(messages, plan.codec.frame_rate_hz)]
    gaps = [Gap(round(a, 2), round(b, 2)) for a, b in holes if round(b - a, 3) >= _SHORTEST_GAP_S]
    gaps += [Gap(times_s[-1], None)] if NO_ENDING in doubts else []
    playable = voice_decoder_of(plan) is not None
    return Outline(plan.codec.name, playable, times_s[0], times_s[-1], tuple(gaps))


def _erased_spans(messages: Iterable[Message], rate_hz: float) -> Iterator[tuple[float, float]]:
    start_s = 0.0
    for message in messages:
        if isinstance(message, Start):
            start_s = message.time_s
        elif isinstance(message, Block):
            edges = np.flatnonzero(np.diff(message.erased_rows(), prepend=False, append=False))
            times_s = (start_s + edges / rate_hz).tolist()
            yield from zip(times_s[::2], times_s[1::2], strict=True)
