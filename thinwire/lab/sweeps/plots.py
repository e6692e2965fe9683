"""Drawing figures against one axis of a sweep."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from thinwire.stages.messages import Array

_MARKERS = "os^Dv"
_COLOURS = 10
_MAX_CURVES_WITH_INTERVALS = 2  # More intervals would hide the curves themselves.


@dataclass(frozen=True)
class Curve:
    """A value, and perhaps its interval, for each label on the axis. None leaves a gap."""

    name: str
    values: Sequence[float | None]
    intervals: Sequence[Sequence[float] | None]
    x_values: Sequence[float | None] = ()
    """Where each value stands, if not at its label."""


@dataclass(frozen=True)
class Plot:
    """Curves over a shared axis."""

    title: str
    x_title: str
    y_title: str
    legend_title: str
    labels: Sequence[str]
    curves: Sequence[Curve]
    scale: float = 1

    def png(self) -> bytes:
        """The picture. Dollar signs in its text are not taken for mathematics."""
        with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self._figure().savefig(picture := io.BytesIO(), format="png", bbox_inches="tight")
        return picture.getvalue()

    def _figure(self) -> Figure:
        figure = Figure(figsize=(6.4, 4), dpi=130)
        axes = figure.add_subplot(title=self.title, xlabel=self.x_title, ylabel=self.y_title)
        ticks = place_labels(self.labels)
        order, lines = np.argsort(ticks), []
        for number, curve in enumerate(self.curves):
            x_values = np.array(curve.x_values, float) if curve.x_values else ticks
            colour, marker = f"C{number % _COLOURS}", _MARKERS[number // _COLOURS % len(_MARKERS)]
            values = self.scale * np.array(curve.values, float)
            lines += axes.plot(x_values[order], values[order], color=colour, marker=marker)
            if len(self.curves) <= _MAX_CURVES_WITH_INTERVALS:
                ends = self.scale * np.array(
                    [pair or (None, None) for pair in curve.intervals], float
                )
                axes.fill_between(x_values[order], *ends[order].T, color=colour, alpha=0.12, lw=0)
        if not any(curve.x_values for curve in self.curves):
            axes.set_xticks(ticks, self.labels, rotation=30 * (sum(map(len, self.labels)) > 60))
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
        if self.legend_title:
            names = [curve.name for curve in self.curves]
            axes.legend(lines, names, title=self.legend_title, loc=(1.02, 0), frameon=False)
        return figure


def place_labels(labels: Sequence[str]) -> Array:
    """The x of each label. Numbers are put at their values unless crowded, and others evenly."""
    evenly = np.arange(len(labels))
    try:
        numbers = np.array(labels, float)
    except ValueError:
        return evenly
    if len(numbers) < 2 or not np.isfinite(numbers).all():
        return evenly
    crowded = np.diff(np.sort(numbers)).min() < np.ptp(numbers) / 20
    return np.argsort(np.argsort(numbers)) if crowded else numbers
