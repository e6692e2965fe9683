"""A server's counters, and the page that gives them to Prometheus."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from thinwire.stages.errors import LinkError
from thinwire.transports.addresses import host_and_port, is_loopback, join_host_and_port, resolve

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
    revisions: int = 0
    latency_total_s: float = 0.0
    latency_counts: list[int] = field(default_factory=lambda: [0] * len(_LATENCY_BOUNDS_S))

    def note_answer(self, latency_s: float) -> None:
        """Count an utterance that was answered this long after its end was read."""
        self.latency_total_s += latency_s
        self.latency_counts[bisect_left(_LATENCY_BOUNDS_S, latency_s)] += 1


class Reading(NamedTuple):
    """One figure on the page. Its name there begins with `thinwire_`."""

    name: str
    meaning: str
    value: int | Mapping[str, int]
    """A count, or a count for each value of `label`."""
    label: str = ""
    gauge: bool = False
    """Whether it can fall as well as rise."""
    shared: bool = False
    """Whether it counts for the whole service, so that every link gives the same value."""


Readings: TypeAlias = Callable[[Counters], Iterable[Reading]]
"""Gives the figures that only one protocol has."""


def summed(links: Sequence[Readings]) -> Readings:
    """The figures of several links, with those of one name added up."""

    def readings(counters: Counters) -> Iterable[Reading]:
        totals: dict[str, Reading] = {}
        for reading in (reading for link in links for reading in link(counters)):
            if (total := totals.get(reading.name)) and not reading.shared:
                reading = reading._replace(value=_sum(total.value, reading.value))
            totals[reading.name] = reading
        return totals.values()

    return readings


def _sum(one: int | Mapping[str, int], other: int | Mapping[str, int]) -> int | Mapping[str, int]:
    if isinstance(one, int) and isinstance(other, int):
        return one + other
    assert isinstance(one, Mapping) and isinstance(other, Mapping)
    return {label: one.get(label, 0) + other.get(label, 0) for label in {**one, **other}}


def serve_counters(where: str, counters: Counters, readings: Readings, insecure: bool) -> str:
    """Answer HTTP at PORT or HOST:PORT, from a thread, and give the page's address."""
    from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server

    if not (found := host_and_port(where if ":" in where else f"127.0.0.1:{where}")):
        raise LinkError(f"--metrics takes PORT or HOST:PORT, not '{where}'")
    address, port = resolve(found[0]), found[1]
    if not (insecure or is_loopback(address)):
        raise LinkError(f"keys do not guard the counters, so --metrics {where} needs --insecure")
    registry = CollectorRegistry()
    registry.register(_Collector(counters, readings))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, address, registry)
    except OSError as error:
        raise LinkError(f"cannot serve the counters on {where}: {error.strerror}") from None
    return f"http://{join_host_and_port(address, server.server_port)}/metrics"


@dataclass(eq=False)
class _Collector:
    counters: Counters
    readings: Readings

    def collect(self) -> Iterator["Metric"]:
        from prometheus_client.core import HistogramMetricFamily
        from prometheus_client.utils import floatToGoString

        counters = self.counters
        yield from map(_metric, self.readings(counters))
        yield _metric(Reading("frames", "Frames of speech, lost ones included.", counters.frames))
        yield _metric(Reading("frames_lost", "Frames that did not arrive.", counters.erased_frames))
        late = "Times that parts of an utterance came after its result."
        yield _metric(Reading("utterances_revised", late, counters.revisions))
        bounds = map(floatToGoString, _LATENCY_BOUNDS_S)
        yield HistogramMetricFamily(
            "thinwire_latency_seconds",
            "From reading an utterance's end to sending its answer.",
            list(zip(bounds, accumulate(counters.latency_counts), strict=True)),
            counters.latency_total_s,
        )


def _metric(reading: Reading) -> "Metric":
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

    family_type = GaugeMetricFamily if reading.gauge else CounterMetricFamily
    name = f"thinwire_{reading.name}"
    if isinstance(reading.value, int):
        return family_type(name, reading.meaning, reading.value)
    family = family_type(name, reading.meaning, labels=[reading.label])
    for label_value, count in reading.value.items():
        family.add_metric([label_value], count)
    return family
