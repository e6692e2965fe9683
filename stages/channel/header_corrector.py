"""Reading packets whose headers may have a flipped bit.

A header ends in an 8-bit check. If that fails, each bit of the header is flipped in turn until the
check passes. This repairs one flipped bit, but it also often turns worse damage into a wrong header
that passes, which would invent an utterance. So a corrected packet is held back until a different
packet confirms it, by naming the same utterance and a nearby frame.
"""

from collections import deque
from typing import TypeAlias

from thinwire.stages.channel.packets import INDEX_RANGE, LONGEST_HEADER_BYTES, Header, PacketFormat

Contents: TypeAlias = tuple[Header, list[int]]

_MAX_UNCONFIRMED = 4


class HeaderCorrector:
    """Undoes one flipped bit in the headers of one stream."""

    def __init__(self, layout: PacketFormat) -> None:
        self._layout, self._near_frames = layout, 2 * layout.span
        self._latest: Header | None = None
        self._unconfirmed: deque[Contents] = deque(maxlen=_MAX_UNCONFIRMED)

    def read(self, data: bytes) -> list[Contents]:
        """The packets that can be trusted now: this one, and earlier ones that it confirms."""
        whole = self._layout.read(data)
        if (packet := whole or self._correct(data)) is None:
            return []
        header = packet[0]
        confirmed = [held for held in self._unconfirmed if self._agree(held[0], header)]
        if not (whole or confirmed or (self._latest and self._agree(self._latest, header))):
            self._unconfirmed.append(packet)
            return []
        self._latest = header
        self._unconfirmed.clear()
        return [*confirmed, packet]

    def _correct(self, data: bytes) -> Contents | None:
        for place in range(min(len(data), LONGEST_HEADER_BYTES)):
            for bit in range(8):
                corrected = data[:place] + bytes([data[place] ^ 1 << bit]) + data[place + 1 :]
                if packet := self._layout.read(corrected):
                    return packet
        return None

    def _agree(self, one: Header, other: Header) -> bool:
        """Whether one header confirms another. A copy does not, as it may share the damage."""
        apart = (one.first - other.first) % INDEX_RANGE
        near = min(apart, INDEX_RANGE - apart) <= self._near_frames
        return near and one.start == other.start and one != other
