"""What the benchmarks find, and its form as Markdown tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Race:
    """The CPU time that Thinwire and a peer take for the same work, and the least possible."""

    HEADINGS = ("work", "Thinwire", "peer", "ratio", "target", "floor", "time over floor")

    work: str
    audio_s: float
    ours_s: float
    peer: str
    peer_s: float
    floor_s: float
    least_ratio: float = 0.0
    least_speed: float = 0.0

    def cells(self) -> tuple[str, ...]:
        ratio, speed = self.peer_s / self.ours_s, self.audio_s / self.ours_s
        target = f"ratio {self.least_ratio:g}" if self.least_ratio else f"{self.least_speed:g}x"
        return (
            self.work,
            self._speed(self.ours_s),
            f"{self.peer}, {self._speed(self.peer_s)}",
            f"{ratio:.2f}" if ratio < 10 else f"{ratio:.1f}",
            _judged(target, ratio >= self.least_ratio and speed >= self.least_speed),
            self._speed(self.floor_s),
            f"{self.ours_s / self.floor_s:.0f}",
        )

    def _speed(self, seconds: float) -> str:
        return f"{float(f'{self.audio_s / seconds:.3g}'):,.0f}x"


@dataclass(frozen=True)
class Figure:
    """A measurement, and the most that it should be if there is a target."""

    HEADINGS = ("measure", "result", "target")

    what: str
    value: float
    unit: str
    most: float | None = None

    def cells(self) -> tuple[str, ...]:
        result = f"{float(f'{self.value:.3g}'):,g} {self.unit}"
        if self.most is None:
            return self.what, result, ""
        return self.what, result, _judged(f"{self.most:g} {self.unit}", self.value <= self.most)


@dataclass(frozen=True)
class Accuracy:
    """A system's word accuracy on the two test sets, as fractions."""

    HEADINGS = ("system", "bit/s", "`digits-test`, %", "`strings-test`, %")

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

    HEADINGS = ("stage", "long file, µs/s", "20 ms chunks, µs/s")

    stage: str
    whole: float
    live: float

    def cells(self) -> tuple[str, ...]:
        return f"`{self.stage}`", f"{1e6 * self.whole:,.0f}", f"{1e6 * self.live:,.0f}"


Finding: TypeAlias = Race | Figure | Accuracy | Share


def tables(findings: Sequence[Finding]) -> Iterator[str]:
    """A table for each kind of finding that there is."""
    for headings in dict.fromkeys(finding.HEADINGS for finding in findings):
        rows = [finding.cells() for finding in findings if headings == finding.HEADINGS]
        lines = [f"| {' | '.join(cells)} |" for cells in (headings, *rows)]
        yield "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def _judged(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else '**missed**'}"
