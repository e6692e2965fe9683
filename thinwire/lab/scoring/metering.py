"""Running a recording through a graph while counting the bits sent and the time taken."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from time import process_time

from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.codec.variable_rate_code import code_of
from thinwire.stages.errors import GraphError
from thinwire.stages.messages import Block, Format, Message, Packet, Result, merge_blocks


@dataclass(frozen=True)
class Traffic:
    """What the handset sent."""

    speech_s: float = 0.0
    payload_bits: int = 0
    wire_bits: int = 0

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(
            self.speech_s + other.speech_s,
            self.payload_bits + other.payload_bits,
            self.wire_bits + other.wire_bits,
        )

    def figures(self) -> dict[str, float | None]:
        """The rates; None where the graph makes no codes or no packets, or sent nothing."""
        return {
            "payload_bit_rate": self._rate(self.payload_bits),
            "wire_bit_rate": self._rate(self.wire_bits),
            "speech_seconds": round(self.speech_s, 6),
        }

    def _rate(self, bits: int) -> float | None:
        return round(bits / self.speech_s, 3) if bits and self.speech_s else None


class Meter:
    """Runs a graph in pieces, to count what leaves its encoder and its packetizer."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.timings_s: list[tuple[float, float]] = []
        """For each file, the CPU time after the handset, and the length of its utterances."""
        cuts = [stage_id for stage_id in plan.nodes if _all_passes_through(plan, stage_id)]
        packets = [name for name in cuts if plan.format_of(name).kind == "packets"]
        link = packets + [name for name in cuts if plan.nodes[name].stage_type.simulates_link]
        before_link = takewhile(lambda name: name not in link, cuts)
        codes = [name for name in before_link if plan.format_of(name).bits]
        if packets and (part := plan.nodes[packets[0]].part) != plan.parts[-1]:
            packets = [name for name in packets if plan.nodes[name].part == part][-1:]
        self._taps = codes[-1:] + packets[:1]

    def run(self, path: Path, stream_number: int) -> tuple[list[Result], Traffic]:
        """The final results for a file, and what was sent to get them."""
        plan, traffic = self._plan, Traffic()
        opened = open_input(plan, path)
        ahead = {opened.after, *(node.id for node in plan.between(opened.after))}
        for tap in (name for name in self._taps if name in ahead):
            pipeline = opened.pipeline(plan, tap, stream_number)
            messages = list(pipeline.run(opened.messages))
            traffic += count_traffic(messages, pipeline.output)
            opened = replace(opened, messages=messages, after=tap)
        began_s = process_time()
        output = opened.pipeline(plan, None, stream_number).without_partials().run(opened.messages)
        results = [m for m in output if isinstance(m, Result) and m.final]
        self.timings_s.append((process_time() - began_s, sum(r.end - r.start for r in results)))
        return results, traffic


def count_traffic(messages: Sequence[Message], codes: Format) -> Traffic:
    """The packets among these messages, and the blocks, which have the format `codes`.

    At a variable rate, the payload is each utterance as one run.
    """
    rows = sum(len(message.data) for message in messages if isinstance(message, Block))
    wire_bytes = sum(len(message.data) for message in messages if isinstance(message, Packet))
    payload_bits = rows * sum(codes.bits)
    if code := code_of(codes):
        utterances = (m for m in merge_blocks(messages) if isinstance(m, Block))
        payload_bits = sum(8 * len(code.pack(code.frames_of(block)) or b"") for block in utterances)
    return Traffic(rows / codes.rate_hz if rows else 0.0, payload_bits, 8 * wire_bytes)


def _all_passes_through(plan: Plan, stage_id: str) -> bool:
    try:
        plan.between(after=stage_id)
    except GraphError:
        return False
    return True
