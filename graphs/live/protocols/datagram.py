"""The datagram protocol joined to a graph: a codec's codes, on a carrier that may lose them."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from functools import partial

from thinwire.graphs.live.counters import Counters, Reading
from thinwire.graphs.live.cuts import given_on_command_line
from thinwire.graphs.live.inlets import LinkInlet, Stream
from thinwire.graphs.live.protocols.base import LinkProtocol, Outlet
from thinwire.graphs.live.service import Answer, Sender, Service
from thinwire.graphs.loading.wiring import Node
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.load import shipped_codec_for
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.errors import GraphError
from thinwire.stages.messages import EndOfStream
from thinwire.transports.carriers.base import Carrier
from thinwire.transports.datagram.client import DatagramClient
from thinwire.transports.datagram.format import parse
from thinwire.transports.datagram.replies import Kind, Reply
from thinwire.transports.datagram.server import DROP_REASONS, DatagramServer
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.datagram.utterance import Utterance
from thinwire.transports.endpoints import DatagramUplink
from thinwire.transports.limits import Limits

logger = logging.getLogger(__name__)


class DatagramProtocol(LinkProtocol):
    """Only the encoder's codes cross, and only the text of a whole utterance may come back."""

    takes_settings = True
    returns_all_results = False

    @contextmanager
    def serving(self, service: Service) -> Iterator[DatagramServer]:
        server = self.server_for(service)
        self.carrier.listen()
        with closing(self.carrier):
            yield server

    def server_for(self, service: Service) -> DatagramServer:
        """The server alone, for a protocol that opens the carrier and shares it with this one."""
        plan, limits = service.plan, replace(service.limits, wait_s=self.wait_s)
        application = _Application(service.readers, partial(self._deliver, service))
        _warn_of_unused_settings(plan, plan.between(plan.encoder, plan.link_end))
        self._server = DatagramServer(
            application, self.carrier, self.settings, limits, time.monotonic, service.recall
        )
        return self._server

    def readings(self, counters: Counters) -> Iterator[Reading]:
        server, refused = self._server, counters.refused_utterances
        counts = server.reassembler.counts
        dropped = {reason: self.carrier.dropped[reason] for reason in DROP_REASONS}
        yield Reading("messages", "Datagrams whose envelope was sound.", counts.datagrams)
        yield Reading("messages_dropped", "Datagrams dropped.", dropped, label="reason")
        yield Reading("utterances_open", "Still arriving.", len(server.reassembler), gauge=True)
        yield Reading("utterances_queued", "Not yet answered.", len(server.unanswered), gauge=True)
        yield Reading("utterances_skipped", "Numbers that senders skipped.", counts.skipped)
        yield Reading("link_outages", "Times that a link stopped working.", self.carrier.outages)
        yield Reading("utterances_refused", "Too long, too many or failed.", refused, shared=True)

    def summary(self) -> str:
        dropped = ", ".join(f"{count} {why}" for why, count in self.carrier.dropped.items())
        totals = {
            "dropped datagrams": dropped,
            "utterances that did not come in turn": self._server.reassembler.counts.skipped,
            "outages": self.carrier.outages,
        }
        return "; ".join(f"{what}: {total}" for what, total in totals.items() if total)

    def handset_outlet(self, plan: Plan, timeout_s: float, partials: bool) -> Outlet:
        _warn_of_unused_settings(plan, plan.between(plan.encoder))
        return _DatagramOutlet(plan, self.carrier, self.settings, timeout_s)

    def part_outlet(self, plan: Plan, cut: str, timeout_s: float) -> Outlet:
        self._check_carries_codes(plan, cut)
        return _DatagramOutlet(plan, self.carrier, replace(self.settings, one_way=True), timeout_s)

    def part_inlet(self, plan: Plan, cut: str, stop: threading.Event) -> LinkInlet:
        self._check_carries_codes(plan, cut)
        return _DatagramInlet(plan, self.carrier, self.wait_s, stop)

    def _deliver(self, service: Service, server: DatagramServer, utterance: Utterance) -> None:
        sender = Sender(self.carrier.url, server.name_of(utterance.sender), utterance.sender)
        service.take_utterance(sender, utterance, partial(_send_answer, server, utterance))

    def _check_carries_codes(self, plan: Plan, cut: str) -> None:
        link = plan.between(plan.encoder, plan.link_end)
        if cut not in {plan.encoder, *(node.id for node in link)}:
            url = self.carrier.url
            raise GraphError(f"{url} carries only codes, so it must lie where they cross the link")


class _Application:
    """Tells a `DatagramServer` which codecs are read here, and who takes its utterances."""

    def __init__(self, readers: Readers, take: Callable[[DatagramServer, Utterance], None]) -> None:
        self.codec_for, self.take = readers.codec_for, take
        self._codec_name = readers.for_audio().codec.name

    def refusal(self, datagram: bytes) -> str:
        if theirs := parse(datagram, shipped_codec_for):
            return f"the server reads {self._codec_name}, not {theirs.codec.name}"
        return ""


class _DatagramOutlet(Outlet):
    """All inputs share one carrier, and so one pace."""

    def __init__(
        self, plan: Plan, carrier: Carrier, settings: LinkSettings, timeout_s: float
    ) -> None:
        self.cut = plan.encoder
        self._client = DatagramClient(plan.codec, plan.bit_rate, carrier, settings, timeout_s)
        self._uplink = DatagramUplink(carrier, self._client, timeout_s)

    def sending(self, opened: Input) -> nullcontext[DatagramUplink]:
        self._client.begin(opened.name)
        return nullcontext(self._uplink)

    def sent_one_way(self) -> tuple[int, int] | None:
        client = self._client
        return (client.sent_datagrams, client.sent_bytes) if client.one_way else None

    def close(self) -> None:
        self._uplink.close()


class _DatagramInlet(LinkInlet):
    """Lays the utterances of any senders end to end. Only `stop` ends such a stream."""

    def __init__(self, plan: Plan, carrier: Carrier, wait_s: float, stop: threading.Event) -> None:
        application, settings = _Application(Readers(plan), self._add), LinkSettings(one_way=True)
        limits = Limits(wait_s=wait_s)
        server = DatagramServer(application, carrier, settings, limits, time.monotonic)
        super().__init__(carrier, server, stop)
        self._plan, self._time_s = plan, 0.0

    def stream(self) -> Stream:
        return Stream(self._plan, Input(self.carrier.url, (), after=self._plan.link_end))

    def cut_short(self) -> None:
        self.loop.stop()
        self.messages.append(EndOfStream())

    def _add(self, server: DatagramServer, utterance: Utterance) -> None:
        if utterance.revision:
            logger.warning("part of an utterance came too late to be used; see --wait")
            return
        server.answer(utterance, Reply(Kind.RESULT))
        if utterance.codec.code or utterance.bit_rate == self._plan.bit_rate:
            self.messages += utterance.messages(self._time_s)[:-1]
            self._time_s += utterance.end_s
        else:
            wrong = "dropped an utterance at %g bit/s, as the graph runs at %g; see --bit-rate"
            logger.warning(wrong, utterance.bit_rate, self._plan.bit_rate)


def _send_answer(server: DatagramServer, utterance: Utterance, answer: Answer) -> None:
    if not answer.results:
        server.answer(utterance, Reply(Kind.REFUSAL, answer.refusal))
        return
    text = " ".join(result.text for result in answer.results if result.words)
    confidence = min(result.confidence for result in answer.results)
    server.answer(utterance, Reply(Kind.RESULT, text, confidence, utterance.lost))


def _warn_of_unused_settings(plan: Plan, unused: list[Node]) -> None:
    for option in given_on_command_line(plan, unused):
        logger.warning("%s does nothing here, as this link carries the codes", option)
