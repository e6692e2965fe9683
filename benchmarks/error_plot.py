"""The plot of word error against bit rate."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.report import WordErrors


def plot_errors(rows: Sequence[WordErrors], path: Path) -> None:
    """A panel for each test set, a curve for each codec, and a level line for no codec."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    rates = sorted({row.bit_rate for row in rows if row.bit_rate} - {600, 700})
    for axes, test in zip(figure.subplots(1, len(rows[0].by_test)), rows[0].by_test, strict=True):
        for system in dict.fromkeys(row.system for row in rows):
            points = [(r.bit_rate, 100 * r.by_test[test]) for r in rows if r.system == system]
            if points[0][0] is None:
                axes.axhline(points[0][1], color="grey", linestyle="--", label=system)
            else:
                axes.plot(*zip(*points, strict=True), marker="o", label=system)
        axes.set(xscale="log", xlabel="bit/s", ylabel="word error, %", title=test.strip("`"))
        axes.set_xticks(rates, [f"{rate:,}" for rate in rates])
        axes.set_ylim(bottom=0)
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    axes.legend()
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
