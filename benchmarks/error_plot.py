"""The plot of word error against bit rate."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

_TICKS = (200, 400, 800, 1600, 3200, 6400)


class Point(NamedTuple):
    """A system's word error with its 95 % interval, as fractions. No codec has no bit rate."""

    system: str
    air_bit_rate: float | None
    error: float
    least_error: float
    most_error: float


def plot_errors(curves: Mapping[str, Sequence[Point]], path: Path) -> None:
    """A panel for each test set, a curve for each codec, and a level band for no codec."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (test, points) in zip(figure.subplots(1, len(curves)), curves.items(), strict=True):
        for system in dict.fromkeys(point.system for point in points):
            own = [point for point in points if point.system == system]
            errors = [100 * point.error for point in own]
            if own[0].air_bit_rate is None:
                axes.axhline(errors[0], color="grey", linestyle="--", label=system)
                axes.axhspan(100 * own[0].least_error, 100 * own[0].most_error, color="0.92")
                continue
            below = [100 * (point.error - point.least_error) for point in own]
            above = [100 * (point.most_error - point.error) for point in own]
            rates = [point.air_bit_rate or 0 for point in own]
            axes.errorbar(rates, errors, [below, above], marker="o", capsize=2, label=system)
        axes.set(xscale="log", xlabel="bit/s on the air", ylabel="word error, %")
        axes.set_xticks(_TICKS, [f"{rate:,}" for rate in _TICKS])
        axes.set(title=test.strip("`"), ylim=(0, None))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    axes.legend()
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
