"""A server's counters, and the page that gives them to Prometheus."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from typing import TYPE_CHECKING

from thinwire.stages.errors import LinkError
from thinwire.transports.addresses import host_and_port, is_loopback, join_host_and_port, resolve
from thinwire.transports.datagram.server import DROP_REASONS, DatagramServer
from thinwire.transports.endpoints import ServerLoop
from thinwire.transports.session.server import ENDINGS, Server

if TYPE_CHECKING:
    from prometheus_client import Metric

_LATENCY_BOUNDS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, math.inf)


@dataclass
class Counters:
    """Plain numbers, so that a server that nobody watches pays nothing for them."""

    packets: int = 0
    frames: int = 0
    erased_frames: int = 0
    refused_utterances: int = 0
    latency_total_s: float = 0.0
    latency_counts: list[int] = field(default_factory=lambda: [0] * len(_LATENCY_BOUNDS_S))

    def note_answer(self, latency_s: float) -> None:
        """Count an utterance that was answered this long after its end was read."""
        self.latency_total_s += latency_s
        self.latency_counts[bisect_left(_LATENCY_BOUNDS_S, latency_s)] += 1


def serve_counters(place: str, listener: ServerLoop, counters: Counters, insecure: bool) -> str:
    """Answer HTTP at PORT or HOST:PORT, from a thread, and give the page's address."""
    from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server

    if not (found := host_and_port(place if ":" in place else f"127.0.0.1:{place}")):
        raise LinkError(f"--metrics takes PORT or HOST:PORT, not '{place}'")
    address, port = resolve(found[0]), found[1]
    if not (insecure or is_loopback(address)):
        raise LinkError(f"keys do not guard the counters, so --metrics {place} needs --insecure")
    registry = CollectorRegistry()
    registry.register(_Collector(listener, counters))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, address, registry)
    except OSError as error:
        raise LinkError(f"cannot serve the counters on {place}: {error.strerror}") from None
    return f"http://{join_host_and_port(address, server.server_port)}/metrics"


@dataclass(eq=False)
class _Collector:
    listener: ServerLoop
    counters: Counters

    def collect(self) -> Iterator["Metric"]:
        from prometheus_client.core import CounterMetricFamily as Total
        from prometheus_client.core import GaugeMetricFamily as Gauge
        from prometheus_client.core import HistogramMetricFamily
        from prometheus_client.utils import floatToGoString

        def by(label: str, name: str, meaning: str, counts: Mapping[str, int]) -> "Metric":
            family = Total(name, meaning, labels=[label])
            for value, count in counts.items():
                family.add_metric([value], count)
            return family

        ((carrier, server),) = self.listener.servers.items()
        counters, dropped = self.counters, carrier.dropped
        if isinstance(server, Server):
            yield Gauge("thinwire_handsets", "Handsets connected now.", len(server.sessions))
            endings = {ending: server.endings[ending] for ending in ENDINGS}
            yield by("outcome", "thinwire_streams", "Streams, by how they ended.", endings)
            yield Total("thinwire_keys_refused", "Attempts with an unknown key.", dropped["key"])
            yield Total("thinwire_packets", "Packets received.", counters.packets)
        elif isinstance(server, DatagramServer):
            datagrams, refused = server.reassembler.counts.datagrams, counters.refused_utterances
            yield Total("thinwire_messages", "Datagrams with a sound envelope.", datagrams)
            reasons = {reason: dropped[reason] for reason in DROP_REASONS}
            yield by("reason", "thinwire_messages_dropped", "Datagrams dropped.", reasons)
            yield Gauge("thinwire_utterances_open", "Still arriving.", len(server.reassembler))
            yield Gauge("thinwire_utterances_queued", "Not yet answered.", len(server.unanswered))
            yield Total("thinwire_utterances_refused", "Too long, too many or failed.", refused)
        yield Total("thinwire_frames", "Frames of speech, lost ones included.", counters.frames)
        yield Total("thinwire_frames_lost", "Frames that did not arrive.", counters.erased_frames)
        bounds = map(floatToGoString, _LATENCY_BOUNDS_S)
        yield HistogramMetricFamily(
            "thinwire_latency_seconds",
            "From reading an utterance's end to sending its answer.",
            list(zip(bounds, accumulate(counters.latency_counts), strict=True)),
            counters.latency_total_s,
        )
