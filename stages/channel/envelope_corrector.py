"""Reading packets whose envelopes may have a flipped bit."""

from collections import deque
from typing import TypeAlias

from thinwire.stages.channel.packets import INDEX_RANGE, LONGEST_ENVELOPE, Envelope, PacketFormat

Contents: TypeAlias = tuple[Envelope, list[int]]

_DOUBTFUL_KEPT = 4


class EnvelopeCorrector:
    """Undoes one flipped bit in an envelope.

    The check alone would often correct worse damage wrongly, and so invent utterances. A
    corrected packet counts only once another packet puts itself near it in the same utterance.
    """

    def __init__(self, layout: PacketFormat) -> None:
        self._layout, self._near = layout, 2 * layout.span
        self._latest: Envelope | None = None
        self._doubtful: deque[Contents] = deque(maxlen=_DOUBTFUL_KEPT)

    def read(self, data: bytes) -> list[Contents]:
        """The packets that can be trusted now: this one, and earlier ones that it vouches for."""
        whole = self._layout.read(data)
        if (packet := whole or self._correct(data)) is None:
            return []
        envelope = packet[0]
        vouched = [earlier for earlier in self._doubtful if self._agree(earlier[0], envelope)]
        if not (whole or vouched or (self._latest and self._agree(self._latest, envelope))):
            self._doubtful.append(packet)
            return []
        self._latest = envelope
        self._doubtful.clear()
        return [*vouched, packet]

    def _correct(self, data: bytes) -> Contents | None:
        for place in range(min(len(data), LONGEST_ENVELOPE)):
            for bit in range(8):
                corrected = data[:place] + bytes([data[place] ^ 1 << bit]) + data[place + 1 :]
                if packet := self._layout.read(corrected):
                    return packet
        return None

    def _agree(self, one: Envelope, other: Envelope) -> bool:
        """A copy of a damaged packet is no witness for it."""
        apart = (one.first - other.first) % INDEX_RANGE
        near = min(apart, INDEX_RANGE - apart) <= self._near
        return near and one.start == other.start and one != other
