"""Parity and pieces: the two other ways in which a part can reach the station.

Parity is the exclusive or of some consecutive parts, so it gives back any one of them that is
missing. It saves a round trip, and is all the protection that a one-way sender has.

A part is cut when its message enters the outbox, and never changes. If the link's MTU has shrunk
since then, the part travels in pieces. Each piece says where its bytes belong, so pieces of
different sizes fit together.

The station keeps both only in memory. It acknowledges just the parts that it has made and stored.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import xor

from thinwire.transports.confirmed.envelope import HEADER_BYTES
from thinwire.transports.confirmed.payloads import (
    MAX_PART_BYTES,
    PIECE_STEP_BYTES,
    Parity,
    Piece,
    index_of,
    is_last,
    is_part,
)
from thinwire.transports.datagram.format import exclusive_or

PARITY_BYTES = 3
"""How much larger parity is than the largest part that it covers."""
MAX_COVERED_BYTES = 255
MAX_COVERED_PARTS = 127

_MAX_KEPT = 16


def parity_of(parts: Sequence[bytes]) -> Parity:
    """The parity of some consecutive parts."""
    data, sizes = exclusive_or(list(map(_covered, parts))), reduce(xor, map(len, parts))
    return Parity(index_of(parts[0]), len(parts), is_last(parts[-1]), sizes, data)


def pieces_of(part: bytes, payload_bytes: int) -> list[Piece]:
    """A part, in payloads of at most this size."""
    room = (payload_bytes - HEADER_BYTES) // PIECE_STEP_BYTES * PIECE_STEP_BYTES
    return [
        Piece(index_of(part), at, at + room >= len(part), part[at : at + room])
        for at in range(0, len(part), room)
    ]


class Repair:
    """The parity and the pieces of one message that have not yet given a part."""

    def __init__(self) -> None:
        self._parity: dict[int, Parity] = {}
        self._pieces: dict[int, _Pieces] = {}

    def __bool__(self) -> bool:
        return bool(self._parity or self._pieces)

    def add(self, payload: Parity | Piece) -> None:
        """Keep a payload. Beyond a small limit, those for the latest parts must be sent again."""
        if isinstance(payload, Parity):
            self._parity[payload.first] = payload
        else:
            self._pieces.setdefault(payload.part, _Pieces()).add(payload)
        if len(self._parity) > _MAX_KEPT:
            del self._parity[next(iter(self._parity))]
        if len(self._pieces) > _MAX_KEPT:
            del self._pieces[max(self._pieces)]

    def take_part(self, parts: Mapping[int, bytes]) -> bytes | None:
        """A part that is not among these and can now be made. What is used up is dropped."""
        for index, pieces in list(self._pieces.items()):
            if index in parts or pieces.complete:
                del self._pieces[index]
                if index not in parts and is_part(part := pieces.part) and index_of(part) == index:
                    return part
        for first, parity in list(self._parity.items()):
            missing = [index for index in range(first, first + parity.parts) if index not in parts]
            if len(missing) <= 1:
                del self._parity[first]
                if missing and (rebuilt := _rebuilt(parity, missing[0], parts)):
                    return rebuilt
        return None


class _Pieces:
    """What has come of one part."""

    def __init__(self) -> None:
        self._data = bytearray()
        self._filled = 0
        """A bit for each byte that has come."""
        self._size_bytes = 0

    @property
    def complete(self) -> bool:
        return self._size_bytes > 0 and self._filled == (1 << self._size_bytes) - 1

    @property
    def part(self) -> bytes:
        return bytes(self._data)

    def add(self, piece: Piece) -> None:
        first, stop = piece.offset_bytes, piece.offset_bytes + len(piece.data)
        if stop <= MAX_PART_BYTES:
            self._data = self._data.ljust(stop, b"\0")
            self._data[first:stop] = piece.data
            self._filled |= (1 << stop) - (1 << first)
            self._size_bytes = stop if piece.last else self._size_bytes


def _covered(part: bytes) -> bytes:
    """A part without its second byte, which the parity's header gives."""
    return part[:1] + part[2:]


def _rebuilt(parity: Parity, index: int, parts: Mapping[int, bytes]) -> bytes | None:
    stop = parity.first + parity.parts
    others = [parts[other] for other in range(parity.first, stop) if other != index]
    data = exclusive_or([parity.data, *map(_covered, others)])
    data = bytes([data[0], (parity.last and index == stop - 1) << 7 | index]) + data[1:]
    size_bytes = reduce(xor, map(len, others), parity.sizes)
    sound = size_bytes <= len(data) and not any(data[size_bytes:]) and is_part(data[:size_bytes])
    return data[:size_bytes] if sound else None
