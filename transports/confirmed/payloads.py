"""What a datagram of confirmed delivery can say. docs/confirmed-delivery.md gives the bytes.

The top bit of a payload's first byte is the *flag*. On what a sender sends and on a reply's parts,
it asks the other end to answer now; a fetch without it is answered only if there is something to
say. On an acknowledgement, it says that a reply is waiting. If the other seven bits are not zero
they name a codec or text, and the payload is a part of a message. Otherwise the second byte says
what it is.

A part is stored, summed and covered by parity with its top bit set, whatever flag it came with.
"""

from binascii import crc32
from collections.abc import Iterable, Mapping
from enum import IntEnum
from itertools import count
from typing import NamedTuple, TypeAlias

from thinwire.transports.confirmed.envelope import ENVELOPE_BYTES, HEADER_BYTES

MAX_PARTS = 128
MAX_PART_BYTES = 1000
MIN_MTU = 22
"""This holds a fetch with one byte of its bitmap."""
PIECE_STEP_BYTES = 4
TEXT_STEP_BYTES = 32

_TOP, _REST = 0x80, 0x7F
_PIECE, _ACKNOWLEDGEMENT, _FETCH, _NO_REPLY = 1, 2, 3, 4
_CHECK_BYTES = 4
_SHORTEST_HELD_BYTES = 1 + _CHECK_BYTES


class State(IntEnum):
    """What a status says. A sender takes a value that it does not know as a refusal."""

    OK = 0
    """The station lacks some parts of the message, or has no reply to give."""
    WHOLE = 1
    FULL = 2
    SHUT_OUT = 3
    UNREADABLE = 4
    NUMBER_USED = 5
    """The number of a fetch cannot be used for the next reply, so the sender must draw another."""


class Held(NamedTuple):
    """The parts that a receiver has, and a checksum which shows that they are the right ones."""

    indices: frozenset[int] = frozenset()
    check: int = 0

    @classmethod
    def of(cls, parts: Mapping[int, bytes], bitmap_bytes: int = MAX_PARTS // 8) -> "Held":
        """As many of these parts as a bitmap of this size can list."""
        stop = _leading(parts) + 8 * bitmap_bytes
        indices = frozenset(index for index in parts if index < stop)
        return cls(indices, check_of(parts[index] for index in indices))

    def matches(self, parts: tuple[bytes, ...]) -> bool:
        """Whether they are parts of this message."""
        if any(index >= len(parts) for index in self.indices):
            return False
        return self.check == check_of(parts[index] for index in self.indices)

    def to_bytes(self) -> bytes:
        leading = _leading(self.indices)
        later = [index - leading for index in self.indices if index > leading]
        bitmap = bytearray(max(later, default=-1) // 8 + 1)
        for bit in later:
            bitmap[bit // 8] |= _TOP >> bit % 8
        return bytes([leading]) + self.check.to_bytes(_CHECK_BYTES) + bitmap


class Part(NamedTuple):
    """A part of a message, with its header."""

    data: bytes

    def to_bytes(self) -> bytes:
        return self.data


class Parity(NamedTuple):
    """The exclusive or of some consecutive parts, and of their sizes."""

    first: int
    parts: int
    last: bool
    """Whether it covers the message's last part."""
    sizes: int
    data: bytes

    def to_bytes(self) -> bytes:
        return bytes([0, _TOP | self.first, self.last << 7 | self.parts, self.sizes]) + self.data


class Piece(NamedTuple):
    """Some bytes of a part that is too large for the link."""

    part: int
    offset_bytes: int
    last: bool
    """Whether it holds the end of the part."""
    data: bytes

    def to_bytes(self) -> bytes:
        offset = self.offset_bytes // PIECE_STEP_BYTES
        return bytes([0, _PIECE, self.last << 7 | self.part, offset]) + self.data


class Acknowledgement(NamedTuple):
    """The station's status of a sender's message."""

    state: int
    held: Held = Held()

    def to_bytes(self) -> bytes:
        return bytes([0, _ACKNOWLEDGEMENT, self.state]) + self.held.to_bytes()


class NoReply(NamedTuple):
    """The station's status for a fetch that it answers with no part."""

    state: int

    def to_bytes(self) -> bytes:
        return bytes([0, _NO_REPLY, self.state, 0, 0])


class Fetch(NamedTuple):
    """A sender asks for its next reply, and says what it can take."""

    mtu: int
    listen_s: int
    """How long it listens from now. With 0, it takes just one datagram, at once."""
    text_bytes: int
    highest_codec: int
    """It plays the codecs up to this number, and no speech at all if this is 0."""
    held: Held
    """With no parts, its check is that of the reply before, which it thereby acknowledges."""

    def to_bytes(self) -> bytes:
        sizes = self.mtu, self.listen_s, self.text_bytes // TEXT_STEP_BYTES, self.highest_codec
        return bytes([0, _FETCH, *(min(size, 255) for size in sizes)]) + self.held.to_bytes()


Payload: TypeAlias = Part | Parity | Piece | Acknowledgement | NoReply | Fetch


def write(payload: Payload, flag: bool) -> bytes:
    """A payload's bytes, with the flag set or cleared."""
    data = payload.to_bytes()
    return bytes([flag << 7 | data[0] & _REST]) + data[1:]


def read(data: bytes) -> tuple[Payload | None, bool]:
    """The payload of an opened envelope, or None if it is malformed or unknown, and its flag."""
    return _read(data) if len(data) <= MAX_PART_BYTES else None, data[0] >= _TOP


def bitmap_room_bytes(payload: Acknowledgement | Fetch, mtu: int) -> int:
    """How large a bitmap fits in a datagram, after the other fields of this payload."""
    return mtu - ENVELOPE_BYTES - len(payload._replace(held=Held()).to_bytes())


def index_of(part: bytes) -> int:
    """A part's place in its message, from 0."""
    return part[1] & _REST


def is_last(part: bytes) -> bool:
    """Whether a part ends its message."""
    return part[1] >= _TOP


def is_part(data: bytes) -> bool:
    """Whether bytes that were put together have the form of a stored part."""
    return HEADER_BYTES < len(data) <= MAX_PART_BYTES and data[0] > _TOP


def is_whole(parts: Mapping[int, bytes]) -> bool:
    """Whether a message's last part and all before it are here."""
    return bool(parts) and max(parts) == len(parts) - 1 and is_last(parts[len(parts) - 1])


def contradicts(part: bytes, parts: Mapping[int, bytes]) -> bool:
    """Whether a part cannot belong to the same message as these."""
    if not parts or (index := index_of(part)) in parts:
        return parts.get(index_of(part), part) != part
    highest = parts[max(parts)]
    return part[0] != highest[0] or is_last(highest if index > max(parts) else part)


def check_of(parts: Iterable[bytes]) -> int:
    """The sum of the parts' CRCs, which a receiver can add up in whatever order they come."""
    return sum(map(crc32, parts)) % (1 << 8 * _CHECK_BYTES)


def _read(data: bytes) -> Payload | None:
    kind, body = data[1], data[HEADER_BYTES:]
    if data[0] & _REST:
        return Part(bytes([data[0] | _TOP]) + data[1:])
    if kind >= _TOP:
        parity = Parity(kind & _REST, data[2] & _REST, data[2] >= _TOP, data[3], body)
        return parity if 0 < parity.parts <= MAX_PARTS - parity.first else None
    if kind == _PIECE:
        return Piece(data[2] & _REST, data[3] * PIECE_STEP_BYTES, data[2] >= _TOP, body)
    if kind == _NO_REPLY:
        return NoReply(data[2])
    if kind == _ACKNOWLEDGEMENT and (held := _read_held(data[3:])):
        return Acknowledgement(data[2], held)
    if kind == _FETCH and data[2] >= MIN_MTU and (held := _read_held(data[6:])):
        return Fetch(data[2], data[3], data[4] * TEXT_STEP_BYTES, data[5], held)
    return None


def _read_held(data: bytes) -> Held | None:
    if len(data) < _SHORTEST_HELD_BYTES:
        return None
    leading, bitmap = data[0], data[_SHORTEST_HELD_BYTES:]
    later = (bit for bit in range(8 * len(bitmap)) if bitmap[bit // 8] & _TOP >> bit % 8)
    indices = frozenset([*range(leading), *(leading + bit for bit in later)])
    check = int.from_bytes(data[1:_SHORTEST_HELD_BYTES])
    return Held(indices, check) if max(indices, default=0) < MAX_PARTS else None


def _leading(indices: Mapping[int, bytes] | frozenset[int]) -> int:
    """How many parts there are before the first gap."""
    return next(index for index in count() if index not in indices)
