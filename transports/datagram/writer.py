"""Turning a stream of codes into datagrams that fit a link's size limit.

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
from thinwire.stages.codec.identity import Codec
from thinwire.stages.errors import ParameterError
from thinwire.stages.messages import Block, End, Message
from thinwire.transports.datagram.format import (
    HEADER_BYTES,
    MAX_FRAMES,
    MIN_MTU,
    PIECE_BITS,
    UTTERANCE_NUMBERS,
    Datagram,
    Form,
    capacity,
    frame_bits_at,
    pieces_in,
)

DEFAULT_MTU = 51
MAX_PARITY = 255


class DatagramWriter:
    """One sender's datagrams. It does no I/O and needs no clock."""

    def __init__(
        self,
        codec: Codec,
        bit_rate: float,
        mtu: int = DEFAULT_MTU,
        parity: int = 0,
        first_number: int | None = None,
        interleave: bool = True,
    ) -> None:
        """With `parity`, a parity datagram follows every so many datagrams of speech.

        Without `first_number`, the first utterance is numbered by a hash of its first codes. A
        sender that restarts then seldom repeats a number, yet a recording gives fixed bytes.
        """
        if mtu < MIN_MTU:
            raise ParameterError({"mtu": f"should be at least {MIN_MTU} bytes, not {mtu}"})
        if not 0 <= parity <= MAX_PARITY:
            raise ParameterError({"parity": f"should be from 0 to {MAX_PARITY}, not {parity}"})
        frame_bits = frame_bits_at(codec, bit_rate)
        size = min(capacity(mtu - HEADER_BYTES - bool(parity), frame_bits), MAX_FRAMES - 1)
        self._blank = Datagram(codec, frame_bits, 0, 0, (), in_pieces=not size)
        self._columns = Columns(codec.columns(frame_bits))
        self._pieces = 1 if size else pieces_in(frame_bits)
        if interleave and parity and size % 2 == 0:
            size -= 1  # With an odd size, no two frames of a datagram share a frame of parity.
        self._size = max(size, 1)
        self._round = self._size * (2 if interleave and self._size > 1 else 1)
        self._parity, self._number = parity, first_number
        self._frames: list[int | None] = []
        self._sent = self._covered = 0

    @property
    def number(self) -> int | None:
        """The number of the utterance under way, or of the next. None if it is yet to be hashed."""
        return None if self._number is None else self._number % UTTERANCE_NUMBERS

    def accept(self, message: Message) -> list[bytes]:
        """Take what an encoder emits, and give the datagrams that it completes."""
        if isinstance(message, End):
            return self._finish()
        if not isinstance(message, Block):
            return []
        output = []
        for frame, erased in zip(
            self._columns.join(message.data), message.erased_rows(), strict=True
        ):
            if len(self._frames) + self._pieces > MAX_FRAMES:
                output += self._finish()
            self._frames += [None] * self._pieces if erased else self._cut(frame)
            # A round waits for the frame after it, which shows that it is not the last.
            while len(self._frames) > self._sent + self._round:
                output += self._send(self._sent + self._round)
        return output

    def _cut(self, frame: int) -> list[int]:
        if not self._blank.in_pieces:
            return [frame]
        padded_bits = self._pieces * PIECE_BITS
        padded = frame << padded_bits - self._blank.frame_bits
        shifts = range(padded_bits - PIECE_BITS, -1, -PIECE_BITS)
        return [(padded >> shift) % (1 << PIECE_BITS) for shift in shifts]

    def _finish(self) -> list[bytes]:
        if not self._frames:
            return []
        output = self._send(len(self._frames))
        self._number = (self._number or 0) + 1
        self._frames, self._sent, self._covered = [], 0, 0
        return output

    def _send(self, stop: int) -> list[bytes]:
        """The datagrams for the frames up to `stop`, and the parity that they complete."""
        if self._number is None:
            known = (frame or 0 for frame in self._frames[:stop])
            self._number = crc32(pack(known, self._blank.unit_bits))
        numbers, self._sent = range(self._sent, stop), stop
        halves = [numbers] if len(numbers) <= self._size else [numbers[::2], numbers[1::2]]
        datagrams = [d for half in sorted(halves, key=max) for d in self._data(half)]
        while self._parity and self._covered < stop:
            end = min(self._covered + self._parity * self._size, len(self._frames))
            if end > stop:
                break
            datagrams += self._parity_of(self._covered, end)
            self._covered = end
        number, final = self._number % UTTERANCE_NUMBERS, len(self._frames) - 1
        return [
            d._replace(utterance=number, last=d.frame_numbers[-1] == final).to_bytes()
            for d in datagrams
        ]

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
