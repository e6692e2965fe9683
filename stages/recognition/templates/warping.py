"""Dynamic time warping of one pattern against many templates at once.

Two recordings of a word are never spoken at the same pace. Dynamic time warping (DTW) compares them
by stretching time so that they match as well as they can. Picture a table with a row for each frame
of one and a column for each frame of the other. A path runs from the first cell to the last, by
steps down, to the right or diagonally, and pays the Euclidean distance between the two frames of
each cell. The cheapest way into a cell depends only on three neighbours, so one pass over the table
finds the cheapest path.

A diagonal step pays twice (Sakoe and Chiba's Type I with symmetric weights), and the total is
divided by the sum of the two lengths. The ends of a word are hard to find, so a path may also leave
out frames at either end, at a cost.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from thinwire.stages.compiled import cache_aligned, compiled
from thinwire.stages.messages import Array

_LANES = 16  # The widest vector register holds this many float32 values.
_COLUMNS_AT_ONCE = 8


class Pattern(NamedTuple):
    """Frames to align, and what it costs a path to leave each one out at either end."""

    frames: Array
    skip_costs: Array


def with_relaxed_ends(frames: Array, free_frames: int, skip_cost: float = np.inf) -> Pattern:
    """A pattern whose first and last frames a path may leave out.

    At each end, `free_frames` cost nothing, up to a quarter of the pattern. Others cost
    `skip_cost`.
    """
    free_frames = min(free_frames, len(frames) // 4)
    costs = np.zeros(len(frames))
    costs[free_frames : len(frames) - free_frames] = skip_cost
    return Pattern(frames, costs)


class TemplateBank:
    """Templates sorted by length and laid side by side, one in each lane of a vector.

    Each cell of an alignment needs the cell before, so one alignment cannot use vector
    instructions. Sixteen alignments that run in step can.
    """

    def __init__(self, templates: Sequence[Pattern]) -> None:
        self._lengths = np.array([len(template.frames) for template in templates])
        order = np.argsort(-self._lengths, kind="stable")
        self._ranks = np.argsort(order)
        self._group_starts = np.cumsum([0, *self._lengths[order[::_LANES]] * _LANES])
        cells = self._group_starts[-1]
        width = _padded(templates[0].frames).shape[1]
        self._columns = cache_aligned(np.zeros((width, cells), np.float32))
        self._entries, self._exits = cache_aligned(np.full((2, cells), np.inf, np.float32))
        for template, rank in zip(templates, self._ranks, strict=True):
            first = self._group_starts[rank // _LANES] + rank % _LANES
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
        return np.asarray(totals[self._ranks] / (self._lengths + len(pattern.frames)))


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
            # The first columns are summed here, so that the processor has work to do while it waits
            # for the result of the cell before.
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
