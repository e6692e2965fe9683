"""The `.tw` file: a handset's codes with little else. docs/formats.md specifies it."""

from binascii import crc_hqx
from collections.abc import Iterable, Iterator
from copy import copy

from thinwire.stages.channel.bits import Columns, pack, unpack
from thinwire.stages.channel.packets import TICKS_PER_S, slack_ticks, to_ticks
from thinwire.stages.codec.vq.codebook import Codebook
from thinwire.stages.errors import InputError
from thinwire.stages.messages import Block, End, EndOfStream, Format, Message, Start

MAGIC = b"\x89TW"
VERSION = 1
MAX_BYTES = 1 << 26
_BLOCK_FRAMES = 256  # a multiple of 8, so that each block begins a byte
_LONGEST_NUMBER = 5  # bytes, so 35 bits

_Utterance = tuple[int, int, bytes, bytes]  # start_delta, frames, slack, codes


def write_tw(messages: Iterable[Message], codes: Format) -> bytes:
    """The file for a stream of codes."""
    columns, body = Columns(codes.bits), bytearray()
    utterances = previous = start = 0
    frames: list[int] = []
    for message in messages:
        if isinstance(message, Start):
            start, frames = max(to_ticks(message.time_s), previous), []
        elif isinstance(message, Block):
            if message.erased_rows().any():
                raise InputError("some frames are erased, and a .tw file cannot mark them")
            frames += columns.join(message.data)
        elif isinstance(message, End):
            slack = slack_ticks(start, len(frames) / codes.rate_hz, message.time_s)
            body += _number(start - previous) + _number(len(frames))
            body += slack.to_bytes(signed=True) + pack(frames, columns.frame_bits)
            utterances, previous = utterances + 1, start
    head = MAGIC + bytes([VERSION]) + _fingerprint(codes) + _number(columns.frame_bits)
    content = head + _number(utterances) + body
    if len(content) + 2 > MAX_BYTES:
        raise InputError(f"its codes take more than a .tw file's limit of {MAX_BYTES:,} bytes")
    return content + _check(content)


def read_tw(content: bytes, codes: Format, name: str) -> Iterator[Message]:
    """The stream in a file, if it is whole and its codes are these."""
    if not content.startswith(MAGIC):
        raise InputError(f"{name}: not a .tw file")
    if len(content) > MAX_BYTES:
        raise InputError(f"{name}: larger than a .tw file's limit of {MAX_BYTES:,} bytes")
    reader = _Reader(content, name)
    reader.take(len(MAGIC))
    if (version := reader.take(1)[0]) > VERSION:
        raise InputError(
            f"{name}: .tw version {version} needs a newer Thinwire; "
            f"this one reads version {VERSION}"
        )
    fingerprint, frame_bits = reader.take(4), reader.number()
    again = copy(reader)
    for _ in _utterances(reader, frame_bits):  # a list of them could be many times the file's size
        pass
    if _check(content[: reader.position]) != reader.take(2):
        raise InputError(f"{name}: damaged: its checksum is wrong")
    if extra := len(content) - reader.position:
        raise InputError(f"{name}: {extra:,} stray bytes follow the end of the .tw file")
    _require_same_codes(fingerprint, frame_bits, codes, name)
    return _messages(_utterances(again, frame_bits), codes)


def _utterances(reader: "_Reader", frame_bits: int) -> Iterator[_Utterance]:
    for _ in range(reader.number()):
        start_delta, count, slack = reader.number(), reader.number(), reader.take(1)
        yield start_delta, count, slack, reader.take((count * frame_bits + 7) // 8)


def _messages(utterances: Iterable[_Utterance], codes: Format) -> Iterator[Message]:
    columns, start = Columns(codes.bits), 0
    bits = columns.frame_bits
    for start_delta, count, slack, packed in utterances:
        start += start_delta
        yield Start(start / TICKS_PER_S)
        for first in range(0, count, _BLOCK_FRAMES):
            piece = packed[first * bits // 8 : (first + _BLOCK_FRAMES) * bits // 8]
            yield Block(columns.part(unpack(piece, bits, min(count - first, _BLOCK_FRAMES))))
        length = to_ticks(count / codes.rate_hz) + int.from_bytes(slack, signed=True)
        yield End((start + max(length, 0)) / TICKS_PER_S)
    yield EndOfStream()


def _require_same_codes(fingerprint: bytes, frame_bits: int, codes: Format, name: str) -> None:
    if fingerprint != _fingerprint(codes):
        raise InputError(
            f"{name}: encoded with codebook {fingerprint.hex()}, but the graph has "
            f"{_fingerprint(codes).hex()}; give the --graph, --model and --set that encoded it"
        )
    if frame_bits != sum(codes.bits):
        raise InputError(
            f"{name}: encoded at {frame_bits * codes.rate_hz:g} bit/s, but the graph is set to "
            f"{sum(codes.bits) * codes.rate_hz:g}; give the --set that encoded it"
        )


def _fingerprint(codes: Format) -> bytes:
    return codes.detail.fingerprint[:4] if isinstance(codes.detail, Codebook) else bytes(4)


def _check(content: bytes) -> bytes:
    return crc_hqx(content, 0xFFFF).to_bytes(2)


def _number(value: int) -> bytes:
    """Seven bits to a byte, lowest first; the top bit says that more follow."""
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _number(value >> 7)


class _Reader:
    def __init__(self, content: bytes, name: str) -> None:
        self._content, self._name = content, name
        self.position = 0

    def take(self, size: int) -> bytes:
        if size > len(self._content) - self.position:
            raise InputError(f"{self._name}: cut short or damaged: it ends too soon")
        self.position += size
        return self._content[self.position - size : self.position]

    def number(self) -> int:
        value = 0
        for place in range(_LONGEST_NUMBER):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                return value
        raise InputError(f"{self._name}: damaged: it holds a number that is too long")
