"""The fields of a datagram, which docs/formats.md specifies. The format can never change.

A datagram has a header of four bytes and then some frames of one utterance, packed with no gaps.
The header names the codec, the bit rate, the utterance and the first frame, so each datagram can
be decoded alone, whichever others were lost. The frames are consecutive (plain), or every second
one (interleaved), or the exclusive or of several datagrams' frames (parity), from which one
missing datagram can be rebuilt.

A variable-rate codec's frames are one run, and so are always consecutive. Its parity is the
exclusive or of the runs' bytes.

In this package `data` is a datagram as bytes, and `Datagram` is the same with its fields parsed.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import reduce
from operator import xor
from typing import NamedTuple, TypeAlias

from thinwire.stages.channel.bits import Columns, pack, unpack
from thinwire.stages.codec.identity import Codec
from thinwire.stages.errors import GraphError

HEADER_BYTES = 4
MIN_MTU = 11
UTTERANCE_NUMBERS = 128
MAX_FRAMES = 2048
MAX_RUN_FRAMES = 255
"""This bounds the work of reading a datagram, since a pause takes almost no bytes."""
RUN_PARITY_BYTES = 3
PIECE_BITS = 48
"""A frame that is too large for a datagram travels in pieces of this size."""

_SHIPPED_CODECS, _CUSTOM_CODECS = range(0x81, 0xA0), range(0xA0, 0xFF)
_RATES = 8

FindCodec: TypeAlias = Callable[[int], Codec | None]
"""Gives the codec that a datagram's first byte names, if the receiver reads it."""


class Form(IntEnum):
    """What the body of a datagram holds."""

    PLAIN = 0
    INTERLEAVED = 1
    PARITY = 2


class Datagram(NamedTuple):
    """A datagram's fields. Where frames travel in pieces, each piece counts as a frame."""

    codec: Codec
    frame_bits: int
    utterance: int
    first: int
    """The number of the first frame. For parity, that of the last frame that it covers."""
    frames: Sequence[int]
    form: Form = Form.PLAIN
    last: bool = False
    """Whether it holds or covers the utterance's last frame."""
    group: int = 0
    """For parity, how many datagrams' worth of frames it covers."""
    in_pieces: bool = False
    run: bytes = b""
    """For a variable-rate codec, the frames as they are sent. Its parity has no `frames`."""
    covered_from: int = 0
    """For a variable-rate codec's parity, the number of the first frame that it covers."""

    @property
    def unit_bits(self) -> int:
        """The size of each item of `frames`."""
        if self.run:
            return sum(self.codec.bits)
        return PIECE_BITS if self.in_pieces else self.frame_bits

    @property
    def frame_numbers(self) -> range:
        """The numbers of the frames that it holds or covers."""
        count = len(self.frames)
        if self.form is Form.PARITY and self.run:
            return range(self.covered_from, self.first + 1)
        if self.form is Form.PARITY:
            return range((self.first // count + 1 - self.group) * count, self.first + 1)
        step = 2 if self.form is Form.INTERLEAVED else 1
        return range(self.first, self.first + count * step, step)

    def to_bytes(self) -> bytes:
        rate = _frame_sizes(self.codec).index(self.frame_bits)
        head = bytes((codec_byte(self.codec), self.last << 7 | self.utterance))
        head += (rate << 13 | self.form << 11 | self.first).to_bytes(2)
        if self.form is Form.PARITY:
            head += bytes((self.group,)) + (self.covered_from.to_bytes(2) if self.run else b"")
        if self.run:
            return head + self.run
        if self.unit_bits >= 8:
            return head + pack(self.frames, self.unit_bits)
        # Padding could pass for such small frames, so a set bit marks where they end.
        bits = "".join(f"{frame:0{self.unit_bits}b}" for frame in self.frames) + "1"
        return head + pack(map(int, bits), 1)


def codec_byte(codec: Codec) -> int:
    """The first byte of a codec's datagrams."""
    if codec.number is not None:
        return _SHIPPED_CODECS[codec.number - 1]
    return _CUSTOM_CODECS[int.from_bytes(codec.fingerprint[:2]) % len(_CUSTOM_CODECS)]


def shipped_number(byte: int) -> int | None:
    """The number of the shipped codec that a first byte names, if it names one."""
    return _SHIPPED_CODECS.index(byte) + 1 if byte in _SHIPPED_CODECS else None


def names_custom_codec(byte: int) -> bool:
    """Whether a first byte is that of a user's own codec."""
    return byte in _CUSTOM_CODECS


def frame_bits_at(codec: Codec, bit_rate: float) -> int:
    """The size of a frame at this rate, or `GraphError` if no datagram can name the rate."""
    if (frame_bits := codec.frame_bits(bit_rate)) not in _frame_sizes(codec):
        raise GraphError(
            f"datagrams carry only the seven lowest rates of {codec.name} and its highest"
        )
    return frame_bits


def capacity(body_bytes: int, frame_bits: int) -> int:
    """How many whole frames fit in a body of this size."""
    return (8 * body_bytes - (frame_bits < 8)) // frame_bits


def pieces_in(frame_bits: int) -> int:
    """How many pieces a frame of this size is cut into."""
    return -(-frame_bits // PIECE_BITS)


def parse(data: bytes, find_codec: FindCodec) -> Datagram | None:
    """A datagram's fields, or None if it is malformed or of a codec that is not known."""
    if len(data) <= HEADER_BYTES or (codec := find_codec(data[0])) is None:
        return None
    word, sizes = int.from_bytes(data[2:HEADER_BYTES]), _frame_sizes(codec)
    rate, form, first = word >> 13, word >> 11 & 3, word % MAX_FRAMES
    if rate >= len(sizes) or form > Form.PARITY:
        return None
    body, group = data[HEADER_BYTES:], 0
    if form == Form.PARITY:
        body, group = body[1:], body[0]
    last, number = divmod(data[1], UTTERANCE_NUMBERS)
    header = Datagram(codec, sizes[rate], number, first, (), Form(form), bool(last), group)
    if (datagram := with_run(header, body) if codec.code else _with_frames(header, body)) is None:
        return None
    numbers = datagram.frame_numbers
    return datagram if numbers and numbers[0] >= 0 and numbers[-1] < MAX_FRAMES else None


def with_run(header: Datagram, body: bytes) -> Datagram | None:
    """A variable-rate codec's datagram with this body, or None if that is malformed."""
    if header.form is Form.PARITY:
        covered_from, run = int.from_bytes(body[:2]), body[2:]
        return header._replace(covered_from=covered_from, run=run) if run else None
    assert header.codec.code is not None
    frames = header.codec.code.unpack(body, MAX_RUN_FRAMES) if header.form is Form.PLAIN else None
    if frames is None:
        return None
    return header._replace(frames=Columns(header.codec.bits).join(frames), run=body)


def exclusive_or(runs: Sequence[bytes]) -> bytes:
    """The parity of some runs. The shorter ones count as ending in zeros."""
    size = max(map(len, runs))
    return reduce(xor, (int.from_bytes(run.ljust(size, b"\0")) for run in runs)).to_bytes(size)


def thinned(datagram: Datagram, bit_rate: float) -> Datagram:
    """The datagram at a lower rate. One that is already as low, or holds a piece, is unchanged."""
    if datagram.run:
        why = "its rate is variable; send at a lower --bit-rate, or with the codec voice-1"
        raise GraphError(f"datagrams of {datagram.codec.name} cannot be thinned, as {why}")
    frame_bits = frame_bits_at(datagram.codec, bit_rate)
    if (dropped := datagram.frame_bits - frame_bits) <= 0 or datagram.in_pieces:
        return datagram
    return datagram._replace(frame_bits=frame_bits, frames=[f >> dropped for f in datagram.frames])


def _frame_sizes(codec: Codec) -> tuple[int, ...]:
    """The size of a frame for each value of the header's `rate`."""
    sizes = codec.frame_sizes
    return sizes if len(sizes) <= _RATES else (*sizes[: _RATES - 1], sizes[-1])


def _with_frames(header: Datagram, body: bytes) -> Datagram | None:
    in_pieces = header.frame_bits > 8 * len(body) == PIECE_BITS
    frames = _frames_in(body, PIECE_BITS if in_pieces else header.frame_bits)
    return header._replace(frames=frames, in_pieces=in_pieces) if frames else None


def _frames_in(body: bytes, frame_bits: int) -> list[int]:
    """The frames of a body, or none if its padding is wrong."""
    if not body:
        return []
    if frame_bits < 8:
        stop_bit = body[-1] & -body[-1]
        count, spare = divmod(8 * len(body) - stop_bit.bit_length(), frame_bits)
        well_padded = stop_bit and not spare
    else:
        count, spare = divmod(8 * len(body), frame_bits)
        well_padded = spare < 8 and not body[-1] % (1 << spare)
    return unpack(body, frame_bits, count) if well_padded and count <= MAX_FRAMES else []
