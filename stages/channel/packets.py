"""The packet format, which docs/formats.md specifies.

A packet is a short header and a row of slots, each of which holds one frame of codes. The header
says which utterance the frames belong to and where the first one goes, so a packet can be used
whichever others are lost. Two options make a loss hurt less:

- Interleaving deals neighbouring frames to different packets, as cards are dealt. With three
  packets, the first takes frames 0, 3, 6 and so on. Losing it leaves gaps of one frame each,
  which are easier to fill than one long gap.
- Parity adds, after each group of packets, one whose slots are the exclusive or of the group's.
  Any one missing packet of the group can be rebuilt from the rest.

A *round* is the shortest run of frames after which both patterns repeat. Its packets leave
together. Times are counted in ticks of 10 ms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from thinwire.stages.channel.bits import Columns, crc, pack, unpack
from thinwire.stages.codec.variable_rate_code import VariableRateCode
from thinwire.stages.errors import FormatError
from thinwire.stages.messages import Detail, Format

TICKS_PER_S = 100
INDEX_RANGE = 1 << 10
START_RANGE = 1 << 24
LONGEST_HEADER_BYTES = 8
MAX_SPAN = 255
"""The most frames that interleaving and parity may tie together."""

_LAST, _PARITY, _LONG = 0x80, 0x40, 0x20
_SHORTEST_HEADER_BYTES = 5


class Ending(NamedTuple):
    """What only an utterance's last packet says."""

    remaining: int
    """The utterance's length in frames, minus the index of the packet's first frame."""
    end_offset: int
    """Ticks from the end of the last frame to the end of the utterance."""


class Header(NamedTuple):
    """Where a packet's frames belong."""

    start: int
    """When the utterance began, in ticks of 10 ms. This is also what tells utterances apart."""
    first: int
    """The first frame's number in its utterance; on the wire, modulo `INDEX_RANGE`."""
    parity: bool = False
    ending: Ending | None = None


def to_ticks(seconds: float) -> int:
    """The nearest tick; a half goes up."""
    return int(seconds * TICKS_PER_S + 0.5)


def end_offset_ticks(start: int, frames_s: float, end_s: float) -> int:
    """The ticks from the end of an utterance's last frame to its end, limited to a signed byte."""
    return min(max(to_ticks(end_s) - start - to_ticks(frames_s), -128), 127)


def read_header(data: bytes) -> Header | None:
    """A packet's header, or None if that is damaged."""
    size = _header_size(data)
    if len(data) < size or crc(data[: size - 1]) != data[size - 1]:
        return None
    flags = data[0]
    start = int.from_bytes(data[2 : 5 if flags & _LONG else 4])
    ending = Ending(data[size - 3], (data[size - 2] ^ 0x80) - 0x80) if flags & _LAST else None
    return Header(start, (flags & 3) << 8 | data[1], bool(flags & _PARITY), ending)


def _header_size(data: bytes) -> int:
    flags = data[0] if data else 0
    return _SHORTEST_HEADER_BYTES + (1 if flags & _LONG else 0) + (2 if flags & _LAST else 0)


@dataclass(frozen=True)
class PacketFormat(Detail):
    """How frames are laid into packets. Both ends must have the same one."""

    frame_bits: int
    packet_frames: int
    interleave: int = 1
    crc_bits: int = 0
    fec: int = 0

    @staticmethod
    def of(packets: Format) -> "PacketFormat":
        """The layout of a stream of packets."""
        if not isinstance(packets.detail, PacketFormat):
            raise FormatError("takes the packets of a packetizer")
        return packets.detail

    @property
    def span(self) -> int:
        """The frames of one round: whole blocks of interleaving, and whole groups of parity."""
        packets = self.interleave
        while self.fec and packets % self.fec:
            packets += self.interleave
        return packets * self.packet_frames

    def first_frame(self, packet: int) -> int:
        """The index of the first frame in an utterance's data packet of this number."""
        block, lane = divmod(packet, self.interleave)
        return block * self.interleave * self.packet_frames + lane

    def parity_group(self, index: int) -> list[int]:
        """The frames that share a parity frame with this one, which has the first one's index."""
        block, place = divmod(index, self.interleave * self.packet_frames)
        slot, lane = divmod(place, self.interleave)
        first = (block * self.interleave + lane) // self.fec * self.fec
        packets = range(first, first + self.fec)
        return [self.first_frame(packet) + slot * self.interleave for packet in packets]

    def with_check_bits(self, frame: int) -> int:
        """A frame with its check bits after it."""
        check = crc(frame.to_bytes((self.frame_bits + 7) // 8), self.crc_bits)
        return frame << self.crc_bits | check

    def write(self, header: Header, slots: Sequence[int]) -> bytes:
        """A packet. Each slot is a frame, followed by its check bits if there are any."""
        body, padding_bits = self._body(slots)
        start, index = header.start % START_RANGE, header.first % INDEX_RANGE
        flags = padding_bits << 2 | index >> 8
        flags |= (_PARITY if header.parity else 0) | (_LONG if start >> 16 else 0)
        rest = start.to_bytes(3 if start >> 16 else 2)
        if header.ending:
            flags |= _LAST
            rest += bytes((header.ending.remaining, header.ending.end_offset & 0xFF))
        head = bytes((flags, index & 0xFF)) + rest
        return head + bytes((crc(head),)) + body

    def write_around_gaps(self, header: Header, slots: Sequence[int | None]) -> list[bytes]:
        """A packet for each run of slots that are not None. The ending is always sent."""
        start, index, parity, ending = header
        runs: list[tuple[int, list[int]]] = []
        for there, run in groupby(enumerate(slots), lambda item: item[1] is not None):
            if there:
                places, values = zip(*run, strict=True)
                runs.append((places[0] * self.interleave, list(values)))
        if ending and not runs:
            runs.append((0, []))
        packets = []
        for skipped, kept in runs:
            tail = None
            if ending and skipped == runs[-1][0]:
                tail = Ending(max(ending.remaining - skipped, 0), ending.end_offset)
            packets.append(self.write(Header(start, index + skipped, parity, tail), kept))
        return packets

    def read(self, data: bytes) -> tuple[Header, list[int]] | None:
        """A packet's header and slots, or None if it is not one of this layout."""
        if (header := read_header(data)) is None:
            return None
        slots = self._slots(data[_header_size(data) :], data[0] >> 2 & 7)
        return None if slots is None else (header, slots)

    def _body(self, slots: Sequence[int]) -> tuple[bytes, int]:
        """The bytes after the header, and how many bits of padding end them."""
        slot_bits = self.frame_bits + self.crc_bits
        return pack(slots, slot_bits), -len(slots) * slot_bits % 8

    def _slots(self, body: bytes, padding_bits: int) -> list[int] | None:
        slot_bits = self.frame_bits + self.crc_bits
        count, spare = divmod(8 * len(body) - padding_bits, slot_bits)
        fits = not spare and 0 <= count <= self.packet_frames
        return unpack(body, slot_bits, count) if fits else None


class RunPacketFormat(PacketFormat):
    """The layout for a variable-rate codec, in which a packet's frames are one run."""

    def __init__(self, codes: Format, code: VariableRateCode, frames: int, interleave: int) -> None:
        super().__init__(sum(codes.bits), frames, interleave)
        self._code, self._columns = code, Columns(codes.bits)

    def _body(self, slots: Sequence[int]) -> tuple[bytes, int]:
        run = self._code.pack(self._columns.part(slots)) if slots else None
        return run or b"", 0

    def _slots(self, body: bytes, padding_bits: int) -> list[int] | None:
        if not body:
            return []
        frames = self._code.unpack(body, self.packet_frames)
        return None if frames is None else self._columns.join(frames)
