"""The `.tw` file: a handset's codes with little else. docs/formats.md specifies it.

A file is a header that names the codec and the size of a frame, then the utterances, then a CRC-16.
Each utterance has its start, its number of frames, its end, and the frames packed bit to bit. Times
are in ticks of 10 ms. A variable-rate codec's frames are runs instead, each after its size.
Files can be joined end to end, and each keeps its own codec and rate.

A damaged file is refused unless the user asks to *salvage* it. Then one flipped bit is found from
the CRC and put right; after worse damage, the utterances are read as far as they go.
"""

import logging
import re
from binascii import crc_hqx
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from thinwire.stages.channel.bits import Columns, flips_that_explain, pack, unpack
from thinwire.stages.channel.packets import TICKS_PER_S, end_offset_ticks, to_ticks
from thinwire.stages.codec.identity import Codec
from thinwire.stages.codec.variable_rate_code import VariableRateCode, code_of
from thinwire.stages.errors import InputError
from thinwire.stages.messages import Block, End, EndOfStream, Format, Message, Start

MAGIC = b"\x89TW"
MAX_BYTES = 1 << 26
MAX_UTTERANCE_S = 3600
_PLAIN, _WITH_ERASURES, _WITH_RUNS = 1, 2, 3  # These are the versions of the format.
_BLOCK_FRAMES = 256
"""The frames of a run. It is a multiple of 8, so that a block of fixed frames begins a byte."""
_LONGEST_NUMBER_BYTES = 5
_MOST_REPAIRS_TRIED = 64
_SALVAGE_HINT = "'thinwire recognize --salvage' reads what it can"


class _Utterance(NamedTuple):
    start: int
    frames: int
    end_offset: int
    """Ticks from the end of the last frame to the end of the utterance."""
    erased: bytes
    """One bit for each frame, or empty if none is erased."""
    codes: bytes
    runs: Sequence[bytes] = ()
    """These take the place of `erased` and `codes` for a variable-rate codec."""


def write_tw(messages: Iterable[Message], codes: Format, tag: bytes) -> bytes:
    """The file for a stream of codes. `tag` is that of their codec."""
    frame_bits, utterances = sum(codes.bits), list(_gather(messages, codes))
    version = _WITH_ERASURES if any(utterance.erased for utterance in utterances) else _PLAIN
    version = _WITH_RUNS if code_of(codes) else version
    content = bytearray(MAGIC + bytes([version]) + tag)
    content += (b"" if version == _WITH_RUNS else _number(frame_bits)) + _number(len(utterances))
    previous = 0
    for start, frames, end_offset, erased, packed, runs in utterances:
        content += _number(start - previous) + _number(frames)
        content += end_offset.to_bytes(signed=True)
        if version == _WITH_ERASURES:
            content += erased or bytes((frames + 7) // 8)
        content += packed + b"".join(_number(len(run)) + run for run in runs)
        previous = start
    if len(content) + 2 > MAX_BYTES:
        raise InputError(f"its codes take more than a .tw file's limit of {MAX_BYTES:,} bytes")
    return bytes(content) + crc_hqx(content, 0xFFFF).to_bytes(2)


def _gather(messages: Iterable[Message], codes: Format) -> Iterator[_Utterance]:
    """The utterances of a stream. One that a reader would refuse as too long becomes several."""
    columns, longest = Columns(codes.bits), int(MAX_UTTERANCE_S * codes.rate_hz)
    start, frames, erased, code = 0, list[int](), list[bool](), code_of(codes)
    for message in messages:
        if isinstance(message, Start):
            start, frames, erased = max(to_ticks(message.time_s), start), [], []
        elif isinstance(message, Block):
            frames += columns.join(code.frames_of(message) if code else message.data)
            erased += message.erased_rows().tolist()
        elif isinstance(message, End):
            for first in range(0, max(len(frames), 1), longest):
                part, marks = frames[first : first + longest], erased[first : first + longest]
                start += to_ticks(longest / codes.rate_hz) if first else 0
                end_offset = end_offset_ticks(start, len(part) / codes.rate_hz, message.time_s)
                utterance = _Utterance(start, len(part), end_offset, b"", b"")
                if code:
                    cuts = range(0, len(part), _BLOCK_FRAMES)
                    runs = (code.pack(columns.part(part[at : at + _BLOCK_FRAMES])) for at in cuts)
                    yield utterance._replace(runs=[run or b"" for run in runs])
                else:
                    bitmap = pack(marks, 1) if any(marks) else b""
                    yield utterance._replace(erased=bitmap, codes=pack(part, columns.frame_bits))


@dataclass(frozen=True)
class TwFile:
    """One file, of which there may be several end to end."""

    name: str
    tag: bytes
    frame_bits: int
    version: int
    body: bytes
    """The count of utterances and the utterances."""
    salvaged: bool = False

    def messages(self, codes: Format, origin_s: float = 0.0) -> Iterator[Message]:
        """The whole stream, with its times counted from `origin_s`."""
        longest = int(MAX_UTTERANCE_S * codes.rate_hz)
        frames = max((utterance.frames for utterance in self._utterances()), default=0)
        if frames > longest and not self.salvaged:
            raise InputError(
                f"{self.name}: it holds an utterance of {frames / codes.rate_hz / 3600:.1f} hours, "
                f"and the limit is one hour; {_SALVAGE_HINT}"
            )
        return self._messages(codes, to_ticks(origin_s), longest)

    def fits(self, codec: Codec) -> bool:
        """Whether this codec has frames like the file's."""
        return self.version == _WITH_RUNS if codec.code else self.frame_bits in codec.frame_sizes

    def bit_rate(self, codec: Codec) -> float | None:
        """The rate at which a codec that fits wrote the file. Runs say their own rates."""
        return None if codec.code else self.frame_bits * codec.frame_rate_hz

    def length_s(self, codes: Format) -> float:
        """When the last utterance ends."""
        return max((_end(item, codes) for item in self._utterances()), default=0) / TICKS_PER_S

    def _messages(self, codes: Format, origin: int, longest: int) -> Iterator[Message]:
        columns, bits, code = Columns(codes.bits), self.frame_bits, code_of(codes)
        for utterance in self._utterances():
            start, opened_at = origin + utterance.start, 0
            yield Start(start / TICKS_PER_S)
            for first in range(0, utterance.frames, _BLOCK_FRAMES):
                if first - opened_at >= longest:
                    cut_s, opened_at = start / TICKS_PER_S + first / codes.rate_hz, first
                    yield from (End(cut_s), Start(cut_s))
                count = min(utterance.frames - first, _BLOCK_FRAMES)
                if code:
                    yield self._read_run(code, utterance.runs[first // _BLOCK_FRAMES], count)
                    continue
                piece = utterance.codes[first * bits // 8 : (first + _BLOCK_FRAMES) * bits // 8]
                marks = utterance.erased[first // 8 : (first + _BLOCK_FRAMES) // 8]
                erased = np.array(unpack(marks, 1, count), bool) if any(marks) else None
                yield Block(columns.part(unpack(piece, bits, count)), erased)
            yield End((origin + _end(utterance, codes)) / TICKS_PER_S)
        yield EndOfStream()

    def _read_run(self, code: VariableRateCode, run: bytes, count: int) -> Block:
        """A salvaged run gives what it can, and the rest of its frames are erased."""
        frames, size_bytes = code.read(run, count)
        if (len(frames), size_bytes) != (count, len(run)) and not self.salvaged:
            raise InputError(f"{self.name}: damaged: its codes cannot be read; {_SALVAGE_HINT}")
        padded = np.pad(frames, ((0, count - len(frames)), (0, 0)))
        return code.block_of(code.frames_of(Block(padded, np.arange(count) >= len(frames))))

    def _utterances(self) -> Iterator[_Utterance]:
        # A list of them could be many times the size of the file, so they are read anew each time.
        with suppress(InputError):  # Only a salvaged file can end too soon.
            yield from _Reader(self.body, self.name).utterances(self, lenient=self.salvaged)


def _end(utterance: _Utterance, codes: Format) -> int:
    length = to_ticks(utterance.frames / codes.rate_hz) + utterance.end_offset
    return utterance.start + max(length, 0)


def looks_like_tw(head: bytes, damaged: bool = False) -> bool:
    """Whether a file begins with the magic bytes; if `damaged`, give or take one bit."""
    wrong_bits = (int.from_bytes(head[: len(MAGIC)]) ^ int.from_bytes(MAGIC)).bit_count()
    return wrong_bits <= damaged


def split_tw(content: bytes, name: str, salvage: bool = False) -> Sequence[TwFile]:
    """The files that lie end to end in `content`. Damage is an error unless `salvage` is set."""
    if not looks_like_tw(content, salvage):
        raise InputError(f"{name}: not a .tw file")
    if len(content) > MAX_BYTES:
        raise InputError(f"{name}: larger than a .tw file's limit of {MAX_BYTES:,} bytes")
    reader, files = _Reader(content, name), []
    while (start := reader.position) < len(content):
        try:
            files.append(reader.file())
        except InputError:
            if not salvage:
                raise
            following = _FILE_START.search(content, start + 1)
            reader.position = following.start() if following else len(content)
            files += _salvaged(content[start : reader.position], name)
    return [replace(file, salvaged=True) for file in files] if salvage else files


_FILE_START = re.compile(re.escape(MAGIC) + b"[\x01-\x03]")


def _salvaged(content: bytes, name: str) -> list[TwFile]:
    """A damaged file with its one flipped bit put right, or else as much of it as can be read."""
    warn = logging.getLogger(__name__).warning
    flips = list(islice(flips_that_explain(content), _MOST_REPAIRS_TRIED))
    for bit in flips:
        repaired = bytearray(content)
        repaired[bit // 8] ^= 0x80 >> bit % 8
        with suppress(InputError):
            file = _Reader(bytes(repaired), name).file()
            sure = len(flips) == 1
            warn("%s: %s", name, "corrected a flipped bit" if sure else "a few codes may be wrong")
            return [file]
    with suppress(InputError):
        reader = _Reader(content, name)
        file = replace(reader.header(), body=content[reader.position :])
        warn("%s: damaged or cut short, so some words may be wrong or missing", name)
        return [file]
    warn("%s: skipped %s bytes that cannot be read", name, f"{len(content):,}")
    return []


def _number(value: int) -> bytes:
    """A number as seven bits in each byte, lowest first. The top bit says that more follow."""
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _number(value >> 7)


class _Reader:
    def __init__(self, content: bytes, name: str) -> None:
        self._content, self._name = content, name
        self.position = 0

    def file(self) -> TwFile:
        first, file = self.position, self.header()
        body_from = self.position
        for _ in self.utterances(file):
            pass
        body = self._content[body_from : self.position]
        if crc_hqx(self._content[first : self.position], 0xFFFF).to_bytes(2) != self._take(2):
            raise self._damaged("damaged: its checksum is wrong")
        return replace(file, body=body)

    def header(self) -> TwFile:
        if not self._content.startswith(MAGIC, self.position):
            raise self._damaged(f"{self._left():,} stray bytes follow the end of the .tw file")
        if (version := self._take(len(MAGIC) + 1)[-1]) > _WITH_RUNS:
            raise InputError(
                f"{self._name}: .tw version {version} needs a newer Thinwire; "
                f"this one reads up to version {_WITH_RUNS}"
            )
        tag, frame_bits = self._take(4), 0
        if version != _WITH_RUNS and not (frame_bits := self._number()):
            raise self._damaged("damaged: its frames have no bits")
        return TwFile(self._name, tag, frame_bits, version, b"")

    def utterances(self, file: TwFile, lenient: bool = False) -> Iterator[_Utterance]:
        """If `lenient`, an utterance that is cut short gives the frames that are there."""
        start = 0
        for _ in range(self._number()):
            start += self._number()
            frames, end_offset = self._number(), int.from_bytes(self._take(1), signed=True)
            if file.version == _WITH_RUNS:
                runs = self._runs(-(-frames // _BLOCK_FRAMES), lenient)
                frames = min(frames, len(runs) * _BLOCK_FRAMES)
                yield _Utterance(start, frames, end_offset, b"", b"", runs)
                continue
            erased = self._take((frames + 7) // 8) if file.version == _WITH_ERASURES else b""
            if lenient:
                frames = min(frames, 8 * self._left() // file.frame_bits)
            codes = self._take((frames * file.frame_bits + 7) // 8)
            yield _Utterance(start, frames, end_offset, erased, codes)

    def _runs(self, count: int, lenient: bool) -> list[bytes]:
        runs: list[bytes] = []
        while len(runs) < count and (self._left() or not lenient):
            size = self._number()
            runs.append(self._take(min(size, self._left()) if lenient else size))
        return runs

    def _left(self) -> int:
        return len(self._content) - self.position

    def _take(self, size: int) -> bytes:
        if size > self._left():
            raise self._damaged("cut short or damaged: it ends too soon")
        self.position += size
        return self._content[self.position - size : self.position]

    def _number(self) -> int:
        value = 0
        for place in range(_LONGEST_NUMBER_BYTES):
            byte = self._take(1)[0]
            value |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                return value
        raise self._damaged("damaged: it holds a number that is too long")

    def _damaged(self, why: str) -> InputError:
        return InputError(f"{self._name}: {why}; {_SALVAGE_HINT}")
