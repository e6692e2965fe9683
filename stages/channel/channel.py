"""A simulated link."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Literal

import numpy as np

from thinwire.stages.channel import error_models
from thinwire.stages.channel.delay_line import DelayLine
from thinwire.stages.channel.error_models import HIGHEST_RATE, Errors
from thinwire.stages.channel.packets import PacketFormat
from thinwire.stages.channel.patterns import read_pattern
from thinwire.stages.errors import ParameterError
from thinwire.stages.messages import Block, Format, Message, Packet
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

_PACKETS_ONLY = ("delay_ms", "jitter_ms", "reorder", "duplicate", "bandwidth")


@dataclass(slots=True)
class Damage:
    """What a channel has done so far. Frames are counted where it erases by frame."""

    packets: int = 0
    lost_packets: int = 0
    frames: int = 0
    lost_frames: int = 0
    loss_bursts: int = 0
    bits: int = 0
    """The bits that were not erased."""
    flipped_bits: int = 0
    duplicated_packets: int = 0
    reordered_packets: int = 0
    longest_delay_s: float = 0.0

    def __str__(self) -> str:
        parts = [f"lost {self.lost_packets} of {self.packets} packets"]
        if self.frames:
            parts = [f"lost {self.lost_frames} of {self.frames} frames"]
        if self.loss_bursts:
            parts[0] += f" in {self.loss_bursts} burst{'s' * (self.loss_bursts != 1)}"
        parts.append(f"flipped {self.flipped_bits} of {self.bits} bits")
        if self.duplicated_packets:
            parts.append(f"duplicated {self.duplicated_packets}")
        if self.reordered_packets:
            parts.append(f"reordered {self.reordered_packets}")
        if self.longest_delay_s:
            parts.append(f"delayed by up to {1000 * self.longest_delay_s:.0f} ms")
        return ", ".join(parts)


class Channel(Stage, name="channel"):
    """Lose, damage, delay, reorder and copy what crosses the link, the same way for a seed.

    On packets any bit may flip, the header's too, and what is erased just does not arrive. On
    bare codes it flips bits and marks frames as erased, as if the framing were perfect.
    """

    reads = ("packets", "codes")
    simulates_link = True
    loss: float = param(0.0, "The share of packets or frames that is erased.", low=0, high=1)
    unit: Literal["packet", "frame"] = param("packet", "What an erasure takes; of codes, a frame.")
    loss_model: Literal["random", "gilbert", "bellcore"] = param("random", "How erasures fall.")
    ber: float = param(0.0, "The share of bits that flips.", low=0, high=1)
    ber_model: Literal["random", "gilbert"] = param("random", "How bit errors fall.")
    burstiness: float = param(
        0.9, "Gilbert: how long a state lasts; 0 is random.", low=0, high=0.9999
    )
    pattern: Path | None = param(None, "A G.192 file to play in place of `loss` or of `ber`.")
    delay_ms: float = param(0.0, "The time that every packet takes.", low=0, high=60_000)
    jitter_ms: float = param(0.0, "The most extra delay, drawn evenly.", low=0, high=60_000)
    reorder: float = param(0.0, "The chance that a packet falls behind the next.", low=0, high=1)
    duplicate: float = param(0.0, "The chance that a packet arrives twice.", low=0, high=1)
    bandwidth: float | None = param(None, "The line's bit/s; packets queue for it.", low=1)
    seed: int = param(0, "Another seed gives other errors.", low=0)

    def connect(self, source: Format) -> Format:
        self._pattern = None if self.pattern is None else read_pattern(self.pattern)
        timing = [name for name in _PACKETS_ONLY if getattr(self, name)]
        problems = {}
        for name, model, kind in (
            ("loss", self.loss_model, "erasures"),
            ("ber", self.ber_model, "bit errors"),
        ):
            if getattr(self, name) > HIGHEST_RATE[model]:
                problems[name] = f"the {model} model goes up to {HIGHEST_RATE[model]:.3g}"
            elif getattr(self, name) and self._pattern and self._pattern.kind == kind:
                problems[name] = f"must be 0, since the pattern gives the {kind}"
        if source.kind == "packets":
            # Datagrams have no layout, and are only ever lost whole.
            self._layout = None if source.detail is None else PacketFormat.of(source)
        else:
            problems |= dict.fromkeys(timing, "acts on packets; put a packetizer before this stage")
            self._column_of_bit = np.repeat(np.arange(len(source.bits)), source.bits)
            self._mask_of_bit = 1 << np.concatenate([np.arange(n)[::-1] for n in source.bits])
        if problems:
            raise ParameterError(problems)
        self._on_packets = source.kind == "packets"
        self._clean = not (self.loss or self.ber or self._pattern or timing)
        return source

    def open(self) -> None:
        self.damage = Damage()
        if self._clean:
            return
        self._erasures = self._errors("erasures", self.loss, self.loss_model)
        self._flips = self._errors("bit errors", self.ber, self.ber_model)
        self._copies = self._errors("copies", self.duplicate, "random")
        delay_s, jitter_s = self.delay_ms / 1000, self.jitter_ms / 1000
        random = self._random_for("line")
        self._line = DelayLine(delay_s, jitter_s, self.reorder, self.bandwidth, random)

    def needs_packet_times(self) -> bool:
        return bool(self.delay_ms or self.jitter_ms or self.bandwidth)

    def link_report(self) -> str:
        return str(self.damage)

    def accept(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Packet):
            self.damage.packets += 1
            if self._clean:
                self.damage.bits += 8 * len(message.data)
                return [message]
            return self._carry(message)
        if self._on_packets and not self._clean:
            return [*self._note_timing(self._line.drain()), message]
        return super().accept(message)

    def process(self, block: Block) -> Block:
        rows, frame_bits = len(block.data), len(self._column_of_bit)
        self.damage.frames += rows
        if self._clean:
            self.damage.bits += rows * frame_bits
            return block
        data, erased = block.data.astype(np.int64), block.erased_rows().copy()
        lost = self._lose(rows)
        erased[lost], data[lost] = True, 0
        kept = np.flatnonzero(~erased)
        row, bit = np.divmod(np.array(self._flip(len(kept) * frame_bits), int), frame_bits)
        np.bitwise_xor.at(data, (kept[row], self._column_of_bit[bit]), self._mask_of_bit[bit])
        self.damage.lost_frames += len(lost)
        return Block(data, erased if erased.any() else None)

    def _carry(self, packet: Packet) -> list[Packet]:
        for piece in self._erase(packet.data):
            copies = len(self._copies.take(1))
            self.damage.duplicated_packets += copies
            for _ in range(1 + copies):
                data = bytearray(piece)
                for bit in self._flip(8 * len(data)):
                    data[bit // 8] ^= 0x80 >> bit % 8
                self._line.send(Packet(bytes(data), packet.time_s))
        return self._note_timing(self._line.settled(packet.time_s))

    def _erase(self, data: bytes) -> list[bytes]:
        """What is left of a packet."""
        packet = self._layout.read(data) if self._layout and self.unit == "frame" else None
        if self._layout is None or packet is None:
            lost = self._lose(1)
            self.damage.lost_packets += len(lost)
            return [] if lost else [data]
        header, slots = packet
        lost = self._lose(len(slots))
        self.damage.frames += len(slots)
        self.damage.lost_frames += len(lost)
        if not lost:
            return [data]
        kept = [None if place in lost else slot for place, slot in enumerate(slots)]
        return self._layout.write_around_gaps(header, kept)

    def _lose(self, count: int) -> list[int]:
        lost = self._erasures.take(count)
        self.damage.loss_bursts = self._erasures.bursts
        return lost

    def _flip(self, count: int) -> list[int]:
        flipped = self._flips.take(count)
        self.damage.bits += count
        self.damage.flipped_bits += len(flipped)
        return flipped

    def _note_timing(self, packets: list[Packet]) -> list[Packet]:
        self.damage.reordered_packets = self._line.out_of_order
        self.damage.longest_delay_s = self._line.longest_delay_s
        return packets

    def _random_for(self, purpose: str) -> Random:
        """Each kind of damage has its own draws, so that adding one leaves the others alone."""
        return Random(f"{self.seed} {self.stream_number} {purpose}")

    def _errors(self, kind: str, rate: float, model: str) -> Errors:
        random = self._random_for(kind)
        if (pattern := self._pattern) and pattern.kind == kind:
            # Each stream starts at its own place, or short files would all meet the same errors.
            offset = int(random.random() * pattern.length) if self.stream_number or self.seed else 0
            return Errors(error_models.repeating(pattern.positions, pattern.length, offset))
        if model == "gilbert":
            return Errors(error_models.gilbert(rate, self.burstiness, random))
        if model == "bellcore":
            return Errors(error_models.bellcore(rate, random))
        return Errors(error_models.independent(rate, random))
