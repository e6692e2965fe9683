"""Running a recording through a graph with datagrams in place of its packets."""

from dataclasses import dataclass
from pathlib import Path

from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.link import DATAGRAMS, Link
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.graphs.runtime.recognition import recognize_utterance
from thinwire.lab.scoring.metering import Traffic, count_traffic
from thinwire.stages.messages import EndOfStream, Message, Packet, Result
from thinwire.transports.datagram.reassembler import Reassembler
from thinwire.transports.datagram.writer import DatagramWriter


@dataclass(frozen=True)
class DatagramLink:
    """A link that carries real datagrams, which the graph's simulated channel damages."""

    mtu: int
    parity: int = 0

    def run(self, plan: Plan, path: Path, stream_number: int) -> tuple[list[Result], Traffic]:
        """The final results for a file, and what was sent to get them."""
        opened, encoder = open_input(plan, path), plan.encoder
        codes = list(opened.pipeline(plan, encoder, stream_number).run(opened.messages))
        writer = DatagramWriter(plan.codec, plan.bit_rate, self.mtu, self.parity)
        sent: list[Message] = [Packet(data) for item in codes for data in writer.accept(item)]
        traffic = count_traffic([*codes, *sent], plan.format_of(encoder))

        nodes = (n for n in plan.between(encoder, plan.link_end) if n.stage_type.simulates_link)
        arrived = Link(plan, nodes, DATAGRAMS, stream_number).push([*sent, EndOfStream()])

        readers = Readers(plan)
        reassembler = Reassembler(readers.codec_for)
        packets = (packet for packet in arrived if isinstance(packet, Packet))
        utterances = [u for packet in packets for u in reassembler.feed(None, packet.data, 0.0)]
        utterances += reassembler.flush()
        return [result for u in utterances for result in recognize_utterance(readers, u)], traffic
