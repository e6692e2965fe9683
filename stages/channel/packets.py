"""The packet format, which docs/formats.md specifies."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from thinwire.stages.channel.bits import crc, pack, unpack
from thinwire.stages.errors import FormatError
from thinwire.stages.messages import Detail, Format

TICKS_PER_S = 100
INDEX_RANGE = 1 << 10
START_RANGE = 1 << 24
LONGEST_ENVELOPE = 8
MAX_SPAN = 255
"""The most frames that interleaving and parity may tie together."""

_LAST, _PARITY, _LONG = 0x80, 0x40, 0x20
_SHORTEST = 5


class Ending(NamedTuple):
    """What only an utterance's last packet says."""

    remaining: int
    """The utterance's length in frames, less the packet's index."""
    slack: int
    """Ticks from the end of the last frame to the end of the utterance."""


class Envelope(NamedTuple):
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


def slack_ticks(start: int, frames_s: float, end_s: float) -> int:
    """From the end of an utterance's frames to its own end, as far as a signed byte goes."""
    return min(max(to_ticks(end_s) - start - to_ticks(frames_s), -128), 127)


def read_envelope(data: bytes) -> Envelope | None:
    """A packet's envelope, or None if that is damaged."""
    size = _envelope_size(data)
    if len(data) < size or crc(data[: size - 1]) != data[size - 1]:
        return None
    flags = data[0]
    start = int.from_bytes(data[2 : 5 if flags & _LONG else 4])
    ending = Ending(data[size - 3], (data[size - 2] ^ 0x80) - 0x80) if flags & _LAST else None
    return Envelope(start, (flags & 3) << 8 | data[1], bool(flags & _PARITY), ending)


def _envelope_size(data: bytes) -> int:
    flags = data[0] if data else 0
    return _SHORTEST + (1 if flags & _LONG else 0) + (2 if flags & _LAST else 0)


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
        """The index of an utterance's data packet of this number."""
        block, lane = divmod(packet, self.interleave)
        return block * self.interleave * self.packet_frames + lane

    def parity_group(self, index: int) -> list[int]:
        """The frames that share a parity frame with this one. It goes by the first's index."""
        block, place = divmod(index, self.interleave * self.packet_frames)
        slot, lane = divmod(place, self.interleave)
        first = (block * self.interleave + lane) // self.fec * self.fec
        packets = range(first, first + self.fec)
        return [self.first_frame(packet) + slot * self.interleave for packet in packets]

    def seal(self, frame: int) -> int:
        """A frame with its check bits after it."""
        check = crc(frame.to_bytes((self.frame_bits + 7) // 8), self.crc_bits)
        return frame << self.crc_bits | check

    def write(self, envelope: Envelope, slots: Sequence[int]) -> bytes:
        """A packet. Each slot is a frame, sealed if there are check bits."""
        slot_bits = self.frame_bits + self.crc_bits
        start, index = envelope.start % START_RANGE, envelope.first % INDEX_RANGE
        flags = (-len(slots) * slot_bits % 8) << 2 | index >> 8
        flags |= (_PARITY if envelope.parity else 0) | (_LONG if start >> 16 else 0)
        rest = start.to_bytes(3 if start >> 16 else 2)
        if envelope.ending:
            flags |= _LAST
            rest += bytes((envelope.ending.remaining, envelope.ending.slack & 0xFF))
        head = bytes((flags, index & 0xFF)) + rest
        return head + bytes((crc(head),)) + pack(slots, slot_bits)

    def write_around_gaps(self, envelope: Envelope, slots: Sequence[int | None]) -> list[bytes]:
        """A packet for each run of slots that are there. The ending survives any gap."""
        start, index, parity, ending = envelope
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
                tail = Ending(max(ending.remaining - skipped, 0), ending.slack)
            packets.append(self.write(Envelope(start, index + skipped, parity, tail), kept))
        return packets

    def read(self, data: bytes) -> tuple[Envelope, list[int]] | None:
        """A packet's envelope and slots, or None if it is not one of this layout."""
        if (envelope := read_envelope(data)) is None:
            return None
        body, slot_bits = data[_envelope_size(data) :], self.frame_bits + self.crc_bits
        count, spare = divmod(8 * len(body) - (data[0] >> 2 & 7), slot_bits)
        if spare or not 0 <= count <= self.packet_frames:
            return None
        return envelope, unpack(body, slot_bits, count)
