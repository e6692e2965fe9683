"""What the benchmarks find, and its form as Markdown tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias


@dataclass(frozen=True)
class Race:
    """The CPU time that Thinwire and a peer take for the same work, and the least possible."""

    headings = ("work", "Thinwire", "peer", "ratio", "floor", "time over floor")

    work: str
    audio_s: float
    ours_s: float
    peer: str
    peer_s: float
    floor_s: float | None = None

    def cells(self) -> tuple[str, ...]:
        ratio = self.peer_s / self.ours_s
        return (
            self.work,
            self._speed(self.ours_s),
            f"{self.peer}, {self._speed(self.peer_s)}",
            f"{ratio:.2f}" if ratio < 10 else f"{ratio:.1f}",
            self._speed(self.floor_s) if self.floor_s else "",
            f"{self.ours_s / self.floor_s:.0f}" if self.floor_s else "",
        )

    def _speed(self, seconds: float) -> str:
        return f"{_rounded(self.audio_s / seconds)}x"


@dataclass(frozen=True)
class Figure:
    """A measurement."""

    headings = ("measure", "result")

    what: str
    value: float
    unit: str

    def cells(self) -> tuple[str, ...]:
        return self.what, f"{_rounded(self.value)} {self.unit}"


@dataclass(frozen=True)
class Growth:
    """A cost at the usual size, and at ten times that."""

    headings = ("growth with", "from", "to", "times")

    what: str
    sizes: Sequence[int]
    costs: Sequence[float]
    unit: str

    def cells(self) -> tuple[str, ...]:
        pairs = zip(self.sizes, self.costs, strict=True)
        ends = (f"{size:,}: {_rounded(cost)} {self.unit}" for size, cost in pairs)
        return self.what, *ends, f"{self.costs[1] / self.costs[0]:.1f}"


@dataclass(frozen=True)
class ServerLoad:
    """How one server fares with so many live handsets."""

    headings = ("graph", "handsets", "95 % answered within", "load of a core", "memory")

    graph: str
    handsets: int
    wait_ms: float
    core_percent: float
    memory_mb: float

    def cells(self) -> tuple[str, ...]:
        wait, load = f"{_rounded(self.wait_ms)} ms", f"{self.core_percent:.0f} %"
        return f"`{self.graph}`", f"{self.handsets:,}", wait, load, f"{self.memory_mb:.0f} MB"


@dataclass(frozen=True)
class Accuracy:
    """A system's word accuracy on the two test sets, as fractions."""

    headings = ("system", "bit/s", "`digits-test`, %", "`strings-test`, %")

    system: str
    bit_rate: float | None
    digits: float
    strings: float

    def cells(self) -> tuple[str, ...]:
        rate = f"{self.bit_rate:,.0f}" if self.bit_rate else ""
        return self.system, rate, f"{100 * self.digits:.1f}", f"{100 * self.strings:.1f}"


@dataclass(frozen=True)
class Share:
    """The CPU seconds that a stage takes for a second of audio."""

    headings = ("stage", "long file, µs/s", "live, µs/s")

    stage: str
    whole: float
    live: float

    def cells(self) -> tuple[str, ...]:
        return f"`{self.stage}`", f"{1e6 * self.whole:,.0f}", f"{1e6 * self.live:,.0f}"


@dataclass(frozen=True)
class WordErrors:
    """A system's word error rate on each of some test sets, as fractions."""

    system: str
    bit_rate: int | None
    by_test: Mapping[str, float]
    air_bit_rates: Mapping[str, float | None] = field(default_factory=dict)

    @property
    def headings(self) -> tuple[str, ...]:
        return (
            "word error, %",
            "bit/s",
            *self.by_test,
            *(f"on the air, {t}" for t in self.air_bit_rates),
        )

    def cells(self) -> tuple[str, ...]:
        rate = f"{self.bit_rate:,}" if self.bit_rate else ""
        errors = (f"{100 * share:.1f}" for share in self.by_test.values())
        on_air = (f"{value:,.0f}" if value else "" for value in self.air_bit_rates.values())
        return self.system, rate, *errors, *on_air


@dataclass(frozen=True)
class Airtime:
    """The time on the air for one message, and how many times that it takes at each loss."""

    message: str
    clean_s: float
    acknowledgement_s: float
    by_loss: Mapping[float, float]

    @property
    def headings(self) -> tuple[str, ...]:
        losses = (f"{100 * loss:.0f} % loss" for loss in self.by_loss)
        return "message", "clean link", "its acknowledgement", *losses

    def cells(self) -> tuple[str, ...]:
        times = (f"{_rounded(time_s)} s" for time_s in (self.clean_s, self.acknowledgement_s))
        return self.message, *times, *(f"{ratio:.2f} times" for ratio in self.by_loss.values())


Finding: TypeAlias = Airtime | Race | Figure | Growth | ServerLoad | Accuracy | Share | WordErrors


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def tables(findings: Sequence[Finding]) -> Iterator[str]:
    """A table for each kind of finding that there is."""
    for headings in dict.fromkeys(finding.headings for finding in findings):
        rows = [finding.cells() for finding in findings if headings == finding.headings]
        lines = [f"| {' | '.join(cells)} |" for cells in (headings, *rows)]
        yield "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])
