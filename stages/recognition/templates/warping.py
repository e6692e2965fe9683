"""Dynamic time warping of one pattern against many templates at once.

Steps are Sakoe and Chiba's Type I with symmetric weights, the local distance is Euclidean, and
the total is divided by the sum of the two lengths.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from thinwire.stages.compiled import cache_aligned, compiled
from thinwire.stages.messages import Array

_LANES = 16  # float32 values in the widest vector register
_COLUMNS_AT_ONCE = 8


class Pattern(NamedTuple):
    """Frames to align, and what it costs a path to leave each one out at either end."""

    frames: Array
    skip_costs: Array


def relaxed(frames: Array, slack: int, skip_cost: float = np.inf) -> Pattern:
    """A pattern whose ends may be left out: `slack` frames (a quarter at most) for nothing."""
    slack = min(slack, len(frames) // 4)
    costs = np.zeros(len(frames))
    costs[slack : len(frames) - slack] = skip_cost
    return Pattern(frames, costs)


class TemplateBank:
    """Templates sorted by length and laid side by side, one in each lane of a vector.

    A warping path depends on its own past, so one alignment cannot be vectorised; sixteen can.
    """

    def __init__(self, templates: Sequence[Pattern]) -> None:
        self._lengths = np.array([len(template.frames) for template in templates])
        order = np.argsort(-self._lengths, kind="stable")
        self._place = np.argsort(order)
        self._group_starts = np.cumsum([0, *self._lengths[order[::_LANES]] * _LANES])
        cells = self._group_starts[-1]
        width = _padded(templates[0].frames).shape[1]
        self._columns = cache_aligned(np.zeros((width, cells), np.float32))
        self._entries, self._exits = cache_aligned(np.full((2, cells), np.inf, np.float32))
        for template, place in zip(templates, self._place, strict=True):
            first = self._group_starts[place // _LANES] + place % _LANES
            lane = slice(first, first + len(template.frames) * _LANES, _LANES)
            self._columns[:, lane] = _padded(template.frames).T
            self._entries[lane], self._exits[lane] = _end_costs(template.skip_costs)

    def distances(self, pattern: Pattern) -> Array:
        """The pattern's distance from each template."""
        totals = _warp(
            _padded(pattern.frames),
            *_end_costs(pattern.skip_costs),
            self._columns,
            self._entries,
            self._exits,
            self._group_starts,
        )
        return np.asarray(totals[self._place] / (self._lengths + len(pattern.frames)))


def distance_matrix(patterns: Sequence[Pattern]) -> Array:
    """The distance between each two patterns."""
    bank = TemplateBank(patterns)
    return np.array([bank.distances(pattern) for pattern in patterns])


def _padded(frames: Array) -> Array:
    count, width = frames.shape
    padded = np.zeros((count, width + -width % _COLUMNS_AT_ONCE), np.float32)
    padded[:, :width] = frames
    return padded


@compiled
def _end_costs(skip_costs: Array) -> tuple[Array, Array]:
    """What it costs to begin at each frame, and to end at it."""
    count = len(skip_costs)
    entries, exits = np.zeros(count, np.float32), np.zeros(count, np.float32)
    before = after = 0.0
    for n in range(1, count):
        before += skip_costs[n - 1]
        after += skip_costs[count - n]
        entries[n], exits[count - 1 - n] = before, after
    return entries, exits


@compiled
def _warp(
    frames: Array,
    frame_entries: Array,
    frame_exits: Array,
    columns: Array,
    entries: Array,
    exits: Array,
    group_starts: Array,
) -> Array:
    totals = np.full((len(group_starts) - 1) * _LANES, np.inf, np.float32)
    for group in range(len(group_starts) - 1):
        first, stop = group_starts[group], group_starts[group + 1]
        cells, entry, leave = stop - first, entries[first:stop], exits[first:stop]
        squares, ending = np.zeros(cells, np.float32), np.full(cells, np.inf, np.float32)
        # Cell n is at row[n + _LANES], so row[n] is the frame before it in the same template.
        row = np.full(cells + _LANES, np.inf, np.float32)
        above = row.copy()
        for frame in range(len(frames)):
            row, above = above, row
            values, skipped = frames[frame], frame_entries[frame]
            if len(values) > _COLUMNS_AT_ONCE:
                squares[:] = 0
            for k in range(_COLUMNS_AT_ONCE, len(values), _COLUMNS_AT_ONCE):
                part = _eight(values, k)
                for n in range(cells):
                    squares[n] += _squared_distance(part, columns, k, first + n)
            # The first columns are summed here, so that their work hides the recurrence's waits.
            part = _eight(values, 0)
            for n in range(cells):
                local = np.sqrt(squares[n] + _squared_distance(part, columns, 0, first + n))
                diagonal = min(above[n], skipped + entry[n]) + local
                row[n + _LANES] = min(min(diagonal, above[n + _LANES]), row[n]) + local
            skipped = frame_exits[frame]
            if skipped < np.inf:
                for n in range(cells):
                    ending[n] = min(ending[n], row[n + _LANES] + skipped)
        for n in range(cells):
            lane = group * _LANES + n % _LANES
            totals[lane] = min(totals[lane], ending[n] + leave[n])
    return totals


@compiled
def _eight(v: Array, k: int) -> tuple[float, ...]:
    """Values in a tuple stay in registers; an array's would be read again for every cell."""
    return v[k], v[k + 1], v[k + 2], v[k + 3], v[k + 4], v[k + 5], v[k + 6], v[k + 7]


@compiled
def _squared_distance(values: tuple[float, ...], columns: Array, first: int, cell: int) -> Any:
    total = np.float32(0)
    for k in range(_COLUMNS_AT_ONCE):
        # An unsigned index spares the test for a negative one, which would stop vectorisation.
        difference = columns[first + k, np.uint64(cell)] - values[k]
        total += difference * difference
    return total
