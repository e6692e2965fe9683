"""A range coder, which turns symbols of known probability into about as few bits as is possible.

The coder keeps an interval of numbers between 0 and 1. Each symbol narrows it to that symbol's
share, so a likely symbol narrows it little. The output is the digits, in base 256, of a number in
the last interval. The decoder narrows the interval in the same way, and sees in which share the
number lies. A share is given as two counts out of `TOTAL`: where it starts and where it stops.

The arithmetic is part of the `voice-2` codec, and docs/formats.md specifies it.
"""

from typing import NamedTuple

PRECISION_BITS = 15
TOTAL = 1 << PRECISION_BITS

_FULL_WIDTH = 0xFFFFFFFF
_LEAST_WIDTH = 1 << 24
_WINDOW_BYTES = 4


class Interval(NamedTuple):
    """An encoder's whole state. It never changes, so a writer can try symbols and go back."""

    low: int = 0
    width: int = _FULL_WIDTH
    shifted_bytes: int = 0

    def narrowed(self, shares: list[tuple[int, int]]) -> "Interval":
        """The interval after some more symbols."""
        low, width, shifted_bytes = self
        for start, stop in shares:
            unit = width >> PRECISION_BITS
            low, width = low + unit * start, unit * (stop - start)
            while width < _LEAST_WIDTH:
                low, width, shifted_bytes = low << 8, width << 8, shifted_bytes + 1
        return Interval(low, width, shifted_bytes)

    @property
    def size_bytes(self) -> int:
        """How long the output would be."""
        return self.shifted_bytes + 1

    def to_bytes(self) -> bytes:
        """The output. One byte of the window is enough, as the decoder reads zeros after it."""
        return (-(-self.low // _LEAST_WIDTH)).to_bytes(self.size_bytes)


class RangeDecoder:
    """Reads symbols back. Any bytes decode to some symbols."""

    def __init__(self, data: bytes) -> None:
        self._data, self._width = data, _FULL_WIDTH
        self._offset = int.from_bytes(data[:_WINDOW_BYTES].ljust(_WINDOW_BYTES, b"\0"))
        self.size_bytes = 1
        """How long an output would be that held only the symbols read so far."""

    def count(self) -> int:
        """A count that lies within the next symbol's share."""
        return min(self._offset // (self._width >> PRECISION_BITS), TOTAL - 1)

    def take(self, start: int, stop: int) -> None:
        """Pass the symbol that has this share."""
        unit = self._width >> PRECISION_BITS
        self._width = unit * (stop - start)
        # Only damaged bytes can put the number beyond the interval.
        self._offset = min(self._offset - unit * start, self._width - 1)
        while self._width < _LEAST_WIDTH:
            place = self.size_bytes + _WINDOW_BYTES - 1
            byte = self._data[place] if place < len(self._data) else 0
            self._offset, self._width = self._offset << 8 | byte, self._width << 8
            self.size_bytes += 1
