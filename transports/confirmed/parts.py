"""Cutting speech or text into the parts of a message, and reading what has come of them.

A part of speech is a datagram of the first format, with the part's index where that has the
utterance's number. So each part names its codec and its frames, and can be decoded alone.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

from thinwire.stages.codec.identity import Codec
from thinwire.stages.messages import Block, End
from thinwire.transports.confirmed.envelope import HEADER_BYTES
from thinwire.transports.confirmed.payloads import MAX_PARTS
from thinwire.transports.datagram.format import MIN_MTU, FindCodec, Form, parse
from thinwire.transports.datagram.utterance import Assembly, Utterance, new_assembly
from thinwire.transports.datagram.writer import DatagramWriter

Parts: TypeAlias = tuple[bytes, ...]
"""All the parts of one message, in order."""

TEXT = 0xFF
"""The first byte of a part of text."""


@dataclass(frozen=True, eq=False)
class Speech:
    """One utterance, as its encoder gave it."""

    codec: Codec
    bit_rate: float
    codes: Block


def cut_speech(speech: Speech, part_bytes: int) -> list[Parts]:
    """One message, or several if the utterance is too long for one.

    The parts are larger than asked if the codec cannot make any so small.
    """
    code, frames = speech.codec.code, len(speech.codes.data)
    part_bytes = max(part_bytes, HEADER_BYTES + code.shortest_run_bytes if code else MIN_MTU)
    writer = DatagramWriter(speech.codec, speech.bit_rate, part_bytes, first_number=0)
    datagrams = writer.accept(speech.codes) + writer.accept(End())
    if len(datagrams) <= MAX_PARTS and (writer.number or 0) <= 1:
        return [_numbered(datagrams)] if datagrams else []
    halves = speech.codes.rows(0, frames // 2), speech.codes.rows(frames // 2, frames)
    return [m for half in halves for m in cut_speech(replace(speech, codes=half), part_bytes)]


def cut_text(text: str, part_bytes: int) -> Parts | None:
    """One message, or None if the text is empty or too long for one."""
    data, room = text.encode(errors="replace"), part_bytes - HEADER_BYTES
    if not 0 < len(data) <= min(room * MAX_PARTS, 0xFFFF):
        return None
    starts = range(0, len(data), room)
    return _numbered([bytes([TEXT, 0]) + at.to_bytes(2) + data[at : at + room] for at in starts])


def text_of(parts: Parts) -> str | None:
    """A whole message's text, or None if it is speech."""
    if parts[0][0] != TEXT:
        return None
    return b"".join(part[HEADER_BYTES:] for part in parts).decode(errors="replace")


def utterance_of(
    sender: Hashable, number: int, parts: Mapping[int, bytes], find_codec: FindCodec
) -> Utterance | None:
    """The speech in the parts that have come, or None if none of them can be read.

    Without the ending, any amount may be missing, so `lost` is then over one half.
    """
    assembly: Assembly | None = None
    for _, part in sorted(parts.items()):
        if (datagram := parse(part, find_codec)) is None or datagram.form is Form.PARITY:
            continue
        assembly = assembly or new_assembly(datagram)
        if not assembly.contradicts(datagram):
            assembly.add(datagram)
    if assembly is None or (utterance := assembly.utterance(sender)) is None:
        return None
    return replace(utterance, number=number)


def _numbered(parts: list[bytes]) -> Parts:
    return tuple(
        bytes([part[0], (index == len(parts) - 1) << 7 | index]) + part[2:]
        for index, part in enumerate(parts)
    )
