"""Packing frames of a fixed size into datagrams.

Frames are sent in rounds of two datagrams: one takes the even frames and the other the odd ones.
A lost datagram then leaves many gaps of one frame, which a decoder conceals far better than one
long gap. After a chosen number of datagrams comes a parity datagram, the exclusive or of their
frames. If even one frame is too large for the link, frames are cut into pieces, and each piece is
then treated as a frame.
"""

from binascii import crc32
from functools import reduce
from itertools import groupby
from operator import xor

from thinwire.stages.channel.bits import Columns, pack
from thinwire.stages.messages import Block
from thinwire.transports.datagram.format import (
    HEADER_BYTES,
    MAX_FRAMES,
    PIECE_BITS,
    Datagram,
    Form,
    capacity,
    pieces_in,
)


class FramePacker:
    """Packs one utterance after another. `blank` names the codec and the bit rate."""

    def __init__(self, blank: Datagram, mtu: int, parity: int, interleave: bool) -> None:
        frame_bits = blank.frame_bits
        size = min(capacity(mtu - HEADER_BYTES - bool(parity), frame_bits), MAX_FRAMES - 1)
        self._blank = blank._replace(in_pieces=not size)
        self._columns = Columns(blank.codec.columns(frame_bits))
        self._pieces = 1 if size else pieces_in(frame_bits)
        if interleave and parity and size % 2 == 0:
            size -= 1  # With an odd size, no two frames of a datagram share a frame of parity.
        self._size = max(size, 1)
        self._round = self._size * (2 if interleave and self._size > 1 else 1)
        self._parity = parity
        self._frames: list[int | None] = []
        self._sent = self._covered = 0
        self.first_checksum: int | None = None
        """A hash of the first frames that were sent."""

    @property
    def is_empty(self) -> bool:
        return not self._frames

    @property
    def is_full(self) -> bool:
        """Whether the utterance has as many frames as datagrams can number."""
        return len(self._frames) + self._pieces > MAX_FRAMES

    def add(self, row: Block) -> list[Datagram]:
        """The datagrams that one more frame completes."""
        (frame,), (erased,) = self._columns.join(row.data), row.erased_rows()
        self._frames += [None] * self._pieces if erased else self._cut(frame)
        datagrams = []
        # A round waits for the frame after it, which shows that it is not the last.
        while len(self._frames) > self._sent + self._round:
            datagrams += self._send(self._sent + self._round)
        return datagrams

    def finish(self) -> list[Datagram]:
        """The rest of the utterance."""
        datagrams = self._send(len(self._frames))
        self._frames, self._sent, self._covered = [], 0, 0
        return datagrams

    def _cut(self, frame: int) -> list[int]:
        if not self._blank.in_pieces:
            return [frame]
        padded_bits = self._pieces * PIECE_BITS
        padded = frame << padded_bits - self._blank.frame_bits
        shifts = range(padded_bits - PIECE_BITS, -1, -PIECE_BITS)
        return [(padded >> shift) % (1 << PIECE_BITS) for shift in shifts]

    def _send(self, stop: int) -> list[Datagram]:
        """The datagrams for the frames up to `stop`, and the parity that they complete."""
        if self.first_checksum is None:
            known = (frame or 0 for frame in self._frames[:stop])
            self.first_checksum = crc32(pack(known, self._blank.unit_bits))
        numbers, self._sent = range(self._sent, stop), stop
        halves = [numbers] if len(numbers) <= self._size else [numbers[::2], numbers[1::2]]
        datagrams = [d for half in sorted(halves, key=max) for d in self._data(half)]
        while self._parity and self._covered < stop:
            end = min(self._covered + self._parity * self._size, len(self._frames))
            if end > stop:
                break
            datagrams += self._parity_of(self._covered, end)
            self._covered = end
        return [d._replace(last=d.frame_numbers[-1] == len(self._frames) - 1) for d in datagrams]

    def _data(self, half: range) -> list[Datagram]:
        """One datagram, or several if some of its frames were lost before they came here."""
        form, datagrams = Form.PLAIN if half.step == 1 else Form.INTERLEAVED, []
        for lost, run in groupby(half, lambda at: self._frames[at] is None):
            if not lost:
                numbers = list(run)
                frames = [self._frames[at] or 0 for at in numbers]
                datagrams.append(self._blank._replace(first=numbers[0], frames=frames, form=form))
        return datagrams

    def _parity_of(self, first: int, stop: int) -> list[Datagram]:
        covered = [frame for frame in self._frames[first:stop] if frame is not None]
        if len(covered) < stop - first:
            return []
        size = min(self._size, stop)
        frames = [reduce(xor, covered[slot::size], 0) for slot in range(size)]
        group = -(-len(covered) // size)
        return [self._blank._replace(first=stop - 1, frames=frames, form=Form.PARITY, group=group)]
