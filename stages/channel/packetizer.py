"""Packing frames of codes for the link. `packets.py` explains interleaving, parity and rounds."""

from collections.abc import Sequence
from dataclasses import dataclass

from thinwire.stages.channel.bits import Columns
from thinwire.stages.channel.packets import (
    MAX_SPAN,
    Ending,
    Header,
    PacketFormat,
    RunPacketFormat,
    end_offset_ticks,
    to_ticks,
)
from thinwire.stages.codec.variable_rate_code import code_of
from thinwire.stages.errors import ParameterError
from thinwire.stages.messages import Block, End, Format, Message, Packet, Start
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

_Draft = tuple[Header, list[int | None]]
"""A packet before it is written. None stands for an erased frame."""


@dataclass(slots=True)
class Sent:
    """What a packetizer has sent so far."""

    frames: int = 0
    payload_bits: int = 0
    """The codes alone."""
    packets: int = 0
    wire_bytes: int = 0
    """The codes with their headers, checks, parity and padding."""


class Packetizer(Stage, name="packetizer"):
    """Pack frames of codes into packets, each with a header of 5 to 8 bytes.

    Every packet names its utterance and its place there, so it is of use whichever others are
    lost. The end of an utterance sends all that is held, so the final result never waits for a
    packet to fill.
    """

    reads = ("codes",)
    packet_ms: int = param(160, "Speech in a packet, to the nearest frame.", low=1, high=10_000)
    interleave: int = param(
        3, "Deal frames over this many packets, so that a loss leaves short gaps.", low=1, high=16
    )
    crc_bits: int = param(0, "Check bits a frame, which turn damage into erasure.", low=0, high=8)
    fec: int = param(0, "Add a parity packet to each so many; 0 adds none.", low=0, high=16)

    def connect(self, source: Format) -> Format:
        self._columns = Columns(source.bits)
        self._rate_hz = source.rate_hz
        frames = max(1, int(self.packet_ms * source.rate_hz / 1000 + 0.5))
        self._layout = PacketFormat(
            sum(source.bits), frames, self.interleave, self.crc_bits, self.fec
        )
        if code := code_of(source):
            why = "needs frames of a fixed size, and this codec's rate is variable"
            if unusable := [name for name in ("crc_bits", "fec") if getattr(self, name)]:
                raise ParameterError(dict.fromkeys(unusable, why))
            self._layout = RunPacketFormat(source, code, frames, self.interleave)
        self._span = self._layout.span
        if self._span > MAX_SPAN:
            why = f"with interleave and fec this ties {self._span} frames together"
            raise ParameterError({"packet_ms": f"{why}, and the most is {MAX_SPAN}"})
        return Format("packets", source.rate_hz / frames, inner=source, detail=self._layout)

    def open(self) -> None:
        self.sent = Sent()
        self._start = -1

    def accept(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Block):
            return self._take(message)
        if isinstance(message, Start):
            # The start identifies the utterance, so no two may have the same one.
            self._start = max(to_ticks(message.time_s), self._start + 1)
            self._start_s = message.time_s
            self._held: list[int | None] = []
            self._index = 0
            return []
        if isinstance(message, End):
            # A graph has no clock, so End is passed on to tell the receiver that the line is quiet.
            return [*self._finish(message.time_s), message]
        return [message]

    def _take(self, block: Block) -> list[Message]:
        held, span = self._held, self._span
        frames = self._columns.join(block.data)
        self.sent.frames += len(frames)
        self.sent.payload_bits += len(frames) * self._layout.frame_bits
        if block.erased is None:
            held += frames
        else:
            held += [None if gone else f for f, gone in zip(frames, block.erased, strict=True)]
        packets: list[Message] = []
        whole = len(held) - len(held) % span
        for first in range(0, whole, span):
            drafts = self._deal(held[first : first + span])
            self._index += span
            packets += self._send(drafts, self._start_s + self._index / self._rate_hz)
        del held[:whole]
        return packets

    def _finish(self, end_s: float) -> list[Message]:
        total = self._index + len(self._held)
        drafts = self._deal(self._held) or [(Header(self._start, total), [])]
        end_offset = end_offset_ticks(self._start, total / self._rate_hz, end_s)
        header, frames = drafts[-1]
        drafts[-1] = header._replace(ending=Ending(total - header.first, end_offset)), frames
        return self._send(drafts, max(end_s, self._start_s + total / self._rate_hz))

    def _deal(self, frames: list[int | None]) -> list[_Draft]:
        """The packets for one round of frames, or for what there is of the last."""
        layout, drafts = self._layout, list[_Draft]()
        reach = layout.packet_frames * self.interleave
        firsts = map(layout.first_frame, range(self._span // layout.packet_frames))
        data = [
            (Header(self._start, self._index + at), frames[at : at + reach : self.interleave])
            for at in firsts
            if at < len(frames)
        ]
        if not self.fec:
            return data
        for first in range(0, len(data), self.fec):
            group = data[first : first + self.fec]
            parity = _parity([members for _, members in group])
            drafts += [*group, (group[0][0]._replace(parity=True), parity)]
        return drafts

    def _send(self, drafts: list[_Draft], time_s: float) -> list[Message]:
        layout, packets = self._layout, list[bytes]()
        for header, frames in drafts:
            if self.crc_bits:
                frames = [
                    None if frame is None else layout.with_check_bits(frame) for frame in frames
                ]
            slots = [frame for frame in frames if frame is not None]
            if len(slots) == len(frames):
                packets.append(layout.write(header, slots))
            else:
                packets += layout.write_around_gaps(header, frames)
        self.sent.packets += len(packets)
        self.sent.wire_bytes += sum(map(len, packets))
        return [Packet(data, time_s) for data in packets]


def _parity(packets: list[list[int | None]]) -> list[int | None]:
    """The exclusive or of the packets, slot by slot; a gap where any of them has one."""
    parity = list(packets[0])  # No packet is longer than the first.
    for frames in packets[1:]:
        for slot, frame in enumerate(frames):
            so_far = parity[slot]
            parity[slot] = None if so_far is None or frame is None else so_far ^ frame
    return parity
