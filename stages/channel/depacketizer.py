"""Putting what arrives back in order, and marking what did not.

One utterance is open at a time, and its frames are stored by their index. They are passed on in
order, up to the first that is missing. That one is rebuilt from parity if possible. Otherwise it is
waited for, and the wait is measured in frames, not by a clock: when a packet from `buffer_ms` later
in the speech has come, the frame is *overdue*, and is passed on marked as erased.

An utterance closes when its last packet and all of its frames have come, when a packet of another
utterance comes, or when the line goes quiet. The starts of recent utterances are remembered, so
that a late packet does not open one of them again.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from thinwire.stages.channel.bits import Columns
from thinwire.stages.channel.header_corrector import HeaderCorrector
from thinwire.stages.channel.packets import (
    INDEX_RANGE,
    START_RANGE,
    TICKS_PER_S,
    Header,
    PacketFormat,
    to_ticks,
)
from thinwire.stages.errors import FormatError
from thinwire.stages.messages import Block, End, Format, Message, Packet, Start
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

_REMEMBERED_UTTERANCES = 16


@dataclass(slots=True)
class Received:
    """What a depacketizer has seen so far."""

    packets: int = 0
    rejected_packets: int = 0
    """Those with a header beyond correction or an impossible length."""
    late_packets: int = 0
    """Those for frames that had been passed on, copies included."""
    frames: int = 0
    """All that were passed on, erased or not."""
    erased_frames: int = 0
    recovered_frames: int = 0


@dataclass(slots=True)
class _Utterance:
    start: int
    frames: dict[int, int] = field(default_factory=dict)
    parity: dict[int, int] = field(default_factory=dict)
    released: int = 0
    """How many frames have been passed on."""
    newest: int = 0
    """The highest index of any packet."""
    known_frames: int = 0
    """How many frames are known to have been sent."""
    end_offset: int | None = None
    """None until the last packet has come. From then on `known_frames` is the whole length."""

    def index_of(self, header: Header) -> int:
        """The whole index of a packet's first frame, of which the wire has only the low bits."""
        lowest = max(self.newest - INDEX_RANGE // 2, 0)
        return lowest + (header.first - lowest) % INDEX_RANGE


class Depacketizer(Stage, name="depacketizer"):
    """Turn packets back into frames of codes, in order, with the missing ones marked as erased.

    This is the jitter buffer. Frames go on as soon as all before them have. A missing one is
    rebuilt from parity or given up when packets from `buffer_ms` later arrive. An utterance that
    lacks packets ends when the next begins, the stream ends or the line falls quiet.
    """

    reads = ("packets",)
    buffer_ms: int = param(200, "How long a missing packet is waited for.", low=0, high=5000)

    def connect(self, source: Format) -> Format:
        if source.inner is None:
            raise FormatError("takes the packets of a packetizer")
        self._layout = PacketFormat.of(source)
        self._span = self._layout.span
        self._columns = Columns(source.inner.bits)
        self._rate_hz = source.inner.rate_hz
        self._wait_frames = round(self.buffer_ms * self._rate_hz / 1000)
        return source.inner

    def open(self) -> None:
        self.received = Received()
        self._open: _Utterance | None = None
        self._closed: deque[int] = deque(maxlen=_REMEMBERED_UTTERANCES)
        self._wrapped_ticks = 0
        self._corrector = HeaderCorrector(self._layout)

    def needs_packet_times(self) -> bool:
        return False

    def accept(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Packet):
            trusted = self._corrector.read(message.data)
            self.received.packets += 1
            self.received.rejected_packets += 1 - len(trusted)
            return [out for packet in trusted for out in self._receive(*packet)]
        if isinstance(message, End):
            return self._close()
        return [*self._close(), message]

    def _receive(self, header: Header, slots: list[int]) -> list[Message]:
        output: list[Message] = []
        utterance = self._open
        if utterance is None or utterance.start != header.start:
            if header.start in self._closed:
                # Parity that was not needed is not late.
                self.received.late_packets += not header.parity
                return []
            output += self._close()
            utterance = self._begin(header.start)
            output.append(Start((self._wrapped_ticks + utterance.start) / TICKS_PER_S))
        self._store(utterance, header, slots)
        # A round's packets leave together, so none of its frames is overdue before a later round.
        overdue = utterance.newest - self._wait_frames
        output += self._release(utterance, overdue - overdue % self._span)
        if utterance.end_offset is not None and (
            utterance.released >= utterance.known_frames or not self.buffer_ms
        ):
            output += self._close()
        return output

    def _begin(self, start: int) -> _Utterance:
        # A header's start wraps round to 0 after 46 hours, which shows as a long jump backwards.
        if self._closed and self._closed[-1] - start > START_RANGE * 3 // 4:
            self._wrapped_ticks += START_RANGE
        self._open = _Utterance(start)
        return self._open

    def _store(self, utterance: _Utterance, header: Header, slots: list[int]) -> None:
        layout, index = self._layout, utterance.index_of(header)
        utterance.newest = max(utterance.newest, index)
        places = range(index, index + len(slots) * layout.interleave, layout.interleave)
        if header.ending:
            utterance.known_frames = index + header.ending.remaining
            utterance.end_offset = header.ending.end_offset
        elif places and utterance.end_offset is None:
            utterance.known_frames = max(utterance.known_frames, places[-1] + 1)
        if places and places[-1] < utterance.released and not header.parity:
            self.received.late_packets += 1
            return
        store = utterance.parity if header.parity else utterance.frames
        for place, slot in zip(places, slots, strict=True):
            frame = slot >> layout.crc_bits
            if not layout.crc_bits or layout.with_check_bits(frame) == slot:
                store.setdefault(place, frame)

    def _release(self, utterance: _Utterance, overdue: int) -> list[Message]:
        """Pass on frames up to the first that is missing and still worth waiting for."""
        frames, erased, first = list[int](), list[int](), utterance.released
        for index in range(first, utterance.known_frames):
            frame = utterance.frames.get(index)
            if frame is None and utterance.parity:
                frame = self._recover(utterance, index)
            if frame is None:
                if index >= overdue:
                    break
                erased.append(index - first)
            frames.append(frame or 0)
        if not frames:
            return []
        utterance.released += len(frames)
        for index in range(first - self._span, utterance.released - self._span):
            utterance.frames.pop(index, None)
            utterance.parity.pop(index, None)
        self.received.frames += len(frames)
        self.received.erased_frames += len(erased)
        block = Block(self._columns.part(frames))
        if erased:
            block.erased = np.zeros(len(frames), bool)
            block.erased[erased] = True
        return [block]

    def _recover(self, utterance: _Utterance, index: int) -> int | None:
        if not self._layout.fec:
            return None
        group = self._layout.parity_group(index)
        frame = utterance.parity.get(group[0])
        for other in group:
            past_the_end = utterance.end_offset is not None and other >= utterance.known_frames
            if other == index or past_the_end:
                continue
            if frame is None or other not in utterance.frames:
                return None
            frame ^= utterance.frames[other]
        self.received.recovered_frames += frame is not None
        return frame

    def _close(self) -> list[Message]:
        if (utterance := self._open) is None:
            return []
        self._open = None
        self._closed.append(utterance.start)
        output = self._release(utterance, utterance.known_frames)
        length = to_ticks(utterance.released / self._rate_hz) + (utterance.end_offset or 0)
        end = self._wrapped_ticks + utterance.start + max(length, 0)
        return [*output, End(end / TICKS_PER_S)]
