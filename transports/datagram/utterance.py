"""Gathering the frames of one utterance from the datagrams that arrive.

Datagrams may come in any order, more than once, and at different bit rates, because a relay can
thin them. An `Assembly` keeps the widest copy of each frame under its number. It also keeps the
parity, and rebuilds a frame whenever that is the only one missing of those which a frame of parity
covers. The utterance is whole when its last frame and all before it are there.

Utterance numbers are only seven bits and start anywhere, so a sender that restarts may use one
again. The frames themselves tell the two utterances apart: `contradicts` compares a datagram with
an utterance that is still open, and `repeats` with the summary of a finished one.
"""

from array import array
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from thinwire.stages.channel.bits import Columns
from thinwire.stages.channel.tw_file import write_tw
from thinwire.stages.codec.identity import Codec
from thinwire.stages.messages import (
    NO_ENDING,
    Array,
    Block,
    End,
    EndOfStream,
    Format,
    Message,
    Start,
    new_id,
)
from thinwire.transports.datagram.format import (
    MAX_RUN_FRAMES,
    PIECE_BITS,
    Datagram,
    Form,
    exclusive_or,
    pieces_in,
)

_MISSING = -1


@dataclass(frozen=True, eq=False)
class Utterance:
    """All that arrived of an utterance, from the first frame that did."""

    sender: Hashable
    codec: Codec
    number: int
    codes: Array
    """A row for each frame. A code is -1 if its frame was lost, or thinned to a lower rate."""
    start_s: float
    """How much was lost before the first row."""
    lost: float
    """The share of the frames that were lost. It is over a half if the ending was."""
    mean_frame_bits: int | None = None
    id: str = field(default_factory=new_id)
    revision: int = 0
    """How often it was given before, with fewer of its frames."""
    doubts: tuple[str, ...] = ()
    datagrams: tuple[bytes, ...] = ()
    """What it was made of, for `Reassembler.remember`."""

    @property
    def bit_rate(self) -> float:
        """The rate of the widest frames, or the mean that a variable-rate codec was asked for."""
        frame_bits = self.mean_frame_bits or sum(self.codec.bits[: self.codes.shape[1]])
        return frame_bits * self.codec.frame_rate_hz

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.codes) / self.codec.frame_rate_hz

    def messages(self, origin_s: float = 0.0) -> list[Message]:
        """A whole stream for the stages after the link, with times counted from `origin_s`."""
        return self._stream(self.codes, origin_s)

    def as_tw(self) -> bytes:
        """A `.tw` file. That has one bit rate, so it takes the lowest of the frames that came."""
        widths = (self.codes >= 0).sum(axis=1)
        width = int(widths[widths > 0].min(initial=self.codes.shape[1]))
        codes = Format("codes", self.codec.frame_rate_hz, width, bits=self.codec.bits[:width])
        codes = replace(codes, detail=self.codec.code)
        return write_tw(self._stream(self.codes[:, :width], 0.0), codes, self.codec.tag)

    def _stream(self, codes: Array, origin_s: float) -> list[Message]:
        erased = codes[:, 0] < 0
        block = Block(np.where(erased[:, None], 0, codes), erased if erased.any() else None)
        start, end = (round(origin_s + time_s, 6) for time_s in (self.start_s, self.end_s))
        return [Start(start), block, End(end), EndOfStream()]


class _Frame(NamedTuple):
    bits: int
    value: int

    def cut_to(self, bits: int) -> int:
        return self.value >> self.bits - bits


class Assembly:
    """The frames of one utterance so far."""

    def __init__(self, first: Datagram) -> None:
        self._header = first._replace(frames=())
        self.frames: dict[int, _Frame] = {}
        self._parity: list[Datagram] = []
        self._length = 0
        self._ended = False

    @property
    def complete(self) -> bool:
        return self._ended and len(self.frames) == self._length

    @property
    def size(self) -> int:
        """The frames that it holds, those of parity included."""
        return len(self.frames) + sum(len(parity.frames) for parity in self._parity)

    def contradicts(self, datagram: Datagram) -> bool:
        """Whether a datagram with this utterance's number must belong to another utterance."""
        header, stop = self._header, datagram.frame_numbers[-1] + 1
        if (header.in_pieces and header.frame_bits) != (datagram.in_pieces and datagram.frame_bits):
            return True
        if (self._ended and stop > self._length) or (datagram.last and stop < self._length):
            return True
        if datagram.form is Form.PARITY:
            return False
        bits = datagram.unit_bits
        for number, value in zip(datagram.frame_numbers, datagram.frames, strict=True):
            if held := self.frames.get(number):
                shared = min(bits, held.bits)
                if held.cut_to(shared) != value >> bits - shared:
                    return True
        return False

    def add(self, datagram: Datagram) -> bool:
        """Take a datagram's frames, and say whether any was new."""
        numbers, before = datagram.frame_numbers, self.size
        self._length = max(self._length, numbers[-1] + 1)
        self._ended |= datagram.last
        touched = [parity for parity in self._parity if _overlap(parity.frame_numbers, numbers)]
        if datagram.form is not Form.PARITY:
            for number, value in zip(numbers, datagram.frames, strict=True):
                frame = _Frame(datagram.unit_bits, value)
                self.frames[number] = max(self.frames.get(number, frame), frame)
        elif not touched:
            self._parity.append(datagram)
            touched = [datagram]
        for parity in touched:
            self._recover(parity)
        return self.size > before

    def _recover(self, parity: Datagram) -> None:
        for slot, value in enumerate(parity.frames):
            members = parity.frame_numbers[slot :: len(parity.frames)]
            missing = [number for number in members if number not in self.frames]
            if len(missing) == 1:
                known = [self.frames[number] for number in members if number in self.frames]
                known.append(_Frame(parity.unit_bits, value))
                bits, rebuilt = min(frame.bits for frame in known), 0
                for frame in known:
                    rebuilt ^= frame.cut_to(bits)
                self.frames[missing[0]] = _Frame(bits, rebuilt)

    def summary(self) -> "array[int]":
        """A few bits of each frame, by which `repeats` knows a late copy."""
        checksums = array("i", [_MISSING]) * self._length
        for number, frame in self.frames.items():
            checksums[number] = _checksum(frame, self._header)
        return checksums

    def utterance(self, sender: Hashable) -> Utterance | None:
        """What there is to hear, or None if only parity came."""
        if not self.frames:
            return None
        header, codec = self._header, self._header.codec
        pieces = pieces_in(header.frame_bits) if header.in_pieces else 1
        frames = self._whole_frames(pieces) if header.in_pieces else self.frames
        first, count = min(frames, default=0), -(-self._length // pieces)
        widest = max((frame.bits for frame in frames.values()), default=header.frame_bits)
        codes = np.full((count - first, len(codec.columns(widest))), _MISSING, np.int64)
        for bits in {frame.bits for frame in frames.values()}:
            alike = {at - first: frame.value for at, frame in frames.items() if frame.bits == bits}
            columns = codec.columns(bits)
            codes[list(alike), : len(columns)] = Columns(columns).part(list(alike.values()))
        # Nothing says how much followed a lost ending, so it must not pass for a small loss.
        total = count if self._ended else max(count + 1, 2 * len(frames) + 1)
        lost, doubts = round(1 - len(frames) / total, 4), () if self._ended else (NO_ENDING,)
        start_s = first / codec.frame_rate_hz
        return Utterance(sender, codec, header.utterance, codes, start_s, lost, doubts=doubts)

    def _whole_frames(self, pieces: int) -> dict[int, _Frame]:
        """Each frame at the highest rate that its leading pieces make up."""
        frames, header = {}, self._header
        for first in range(0, self._length, pieces):
            bits = value = 0
            while bits < header.frame_bits and (
                piece := self.frames.get(first + bits // PIECE_BITS)
            ):
                bits, value = bits + PIECE_BITS, value << PIECE_BITS | piece.value
            if sizes := [
                size for size in header.codec.frame_sizes if size <= min(bits, header.frame_bits)
            ]:
                frames[first // pieces] = _Frame(sizes[-1], value >> bits - sizes[-1])
        return frames


class RunAssembly(Assembly):
    """The same for a variable-rate codec, whose parity rebuilds a whole datagram at once."""

    def __init__(self, first: Datagram) -> None:
        super().__init__(first)
        self._received: dict[int, Datagram] = {}

    @property
    def size(self) -> int:
        return len(self.frames) + sum(len(parity.run) for parity in self._parity)

    def add(self, datagram: Datagram) -> bool:
        if datagram.form is not Form.PARITY and datagram.first not in self.frames:
            self._received[datagram.first] = datagram
        return super().add(datagram)

    def utterance(self, sender: Hashable) -> Utterance | None:
        utterance = super().utterance(sender)
        return utterance and replace(utterance, mean_frame_bits=self._header.frame_bits)

    def _recover(self, parity: Datagram) -> None:
        numbers, code = parity.frame_numbers, parity.codec.code
        members = [member for first, member in self._received.items() if first in numbers]
        missing = [number for number in numbers if number not in self.frames]
        if not (code and missing and len(members) == parity.group - 1):
            return
        padded = exclusive_or([parity.run, *(member.run for member in members)])
        frames, size_bytes = code.read(padded, MAX_RUN_FRAMES)
        fills_the_gap = len(frames) == len(missing) == missing[-1] + 1 - missing[0]
        if size_bytes and fills_the_gap and not any(padded[size_bytes:]):
            values = Columns(parity.codec.bits).join(frames)
            for number, value in zip(missing, values, strict=True):
                self.frames[number] = _Frame(parity.unit_bits, value)


def new_assembly(first: Datagram) -> Assembly:
    """What gathers the utterance that this datagram belongs to."""
    return RunAssembly(first) if first.run else Assembly(first)


def repeats(datagram: Datagram, summary: Sequence[int]) -> bool:
    """Whether all of a datagram's frames were in the utterance that `summary` describes."""
    return datagram.frame_numbers[-1] < len(summary) and all(
        summary[number] == _checksum(_Frame(datagram.unit_bits, value), datagram)
        for number, value in zip(datagram.frame_numbers, datagram.frames, strict=True)
    )


def _checksum(frame: _Frame, header: Datagram) -> int:
    """Only the bits of the lowest rate count, since a copy may have been thinned."""
    whole = header.in_pieces or header.run
    value = frame.value if whole else frame.cut_to(header.codec.frame_sizes[0])
    return value % 0x7FFF_FFFF


def _overlap(one: range, other: range) -> bool:
    return one[0] <= other[-1] and other[0] <= one[-1]
