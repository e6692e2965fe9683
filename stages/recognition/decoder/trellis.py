"""The graph that the search runs on: each word of an acceptor, spelt out in a model's states.

An acceptor has nodes, and arcs that each carry a word. Here every pronunciation of such an arc
becomes an arc of its own, and each node gets one more arc for silence. An arc is a run of states,
and each state reads one column of the acoustic model's scores. An HMM has a few states for each
phone. CTC has one state for each phone, with a blank state between two phones.

Arcs that are entered from the same nodes at the same costs form a prefix tree, in which words that
begin with the same phones share those states. This saves the search much work, and it changes
neither a path's cost nor the frame at which the path is pruned. An entry leads from a node to the
first states of one tree.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array
from thinwire.stages.recognition.decoder.acceptor import Acceptor
from thinwire.stages.recognition.decoder.token_passing import FILLER, SILENCE, TrellisArrays
from thinwire.stages.recognition.lexicon import Lexicon
from thinwire.stages.recognition.units import Units


@dataclass(frozen=True, eq=False)
class Trellis:
    """All that a search needs and never changes."""

    arrays: TrellisArrays
    ctc: bool
    arc_words: tuple[str, ...]
    """The word of each arc, which is empty for a silence."""
    arc_last_state: Array
    state_parent: Array
    """The state before each state. It is negative for the first state of an arc."""
    final_costs: Array

    def arc_states(self, arc: int) -> list[int]:
        """An arc's states in order, blanks included."""
        states = [self.arc_last_state.item(arc)]
        while (parent := self.state_parent.item(states[-1])) >= 0:
            states.append(parent)
        return states[::-1]

    def arc_columns(self, arc: int) -> Array:
        """The columns of an arc's states."""
        return self.arrays.state_column.take(self.arc_states(arc))


def build_trellis(acceptor: Acceptor, units: Units, lexicon: Lexicon, word_cost: float) -> Trellis:
    """Build the trellis. The acceptor's arcs that have the same word and target are merged."""
    entries_by_arc: dict[tuple[str, int, float], list[tuple[int, float]]] = {
        ("", node, 0.0): [(node, 0.0)] for node in range(acceptor.nodes)
    }
    for origin, word, target, cost, end_cost in acceptor.arcs:
        entries_by_arc.setdefault((word, target, end_cost), []).append((origin, cost + word_cost))

    runs: list[Sequence[int]] = [units.columns[units.names[0]]]
    runs_of, labels = {"": range(1)}, {"": SILENCE}
    for word in dict.fromkeys(arc.word for arc in acceptor.arcs):
        spelt = _spell(word, units, lexicon)
        runs_of[word] = range(len(runs), len(runs) + len(spelt))
        labels[word] = FILLER if word in acceptor.fillers else len(labels)
        runs += spelt

    trees: dict[tuple[tuple[int, float], ...], int] = {}
    arcs = []
    for (word, target, end_cost), entries in entries_by_arc.items():
        tree = trees.setdefault(tuple(entries), len(trees))
        arcs += [(word, target, end_cost, tree, run) for run in runs_of[word]]
    words, targets, end_costs, arc_trees, arc_runs = zip(*arcs, strict=True)
    parents, columns, last_states = _share_prefixes(runs, arc_runs, arc_trees, len(trees))

    # When words that sound alike tie, the first in the acceptor must win, so the sort is stable.
    order = np.argsort(last_states, kind="stable")
    words = tuple(words[arc] for arc in order.tolist())
    entries_in_order = sorted(
        (origin, tree, cost) for entries, tree in trees.items() for origin, cost in entries
    )
    origins, entry_trees, entry_costs = map(np.array, zip(*entries_in_order, strict=True))
    tree_first_state = np.searchsorted(parents, np.arange(-len(trees), 1))
    stay_cost = leave_cost = np.zeros(sum(units.states))
    if units.stay is not None:
        stay = units.stay.astype(float).clip(1e-4, 1 - 1e-4)
        stay_cost, leave_cost = -np.log(stay), -np.log(1 - stay)
    arrays = TrellisArrays(
        column_stay_cost=stay_cost,
        column_leave_cost=leave_cost,
        state_column=columns,
        state_first_child=_range_starts(parents, len(parents)),
        state_first_arc=_range_starts(last_states[order], len(parents)),
        arc_target=np.array(targets)[order],
        arc_label=np.array([labels[word] for word in words]),
        arc_end_cost=np.array(end_costs)[order],
        node_backoff_cost=_by_node(acceptor.backoff_costs, acceptor.nodes),
        node_first_entry=_range_starts(origins, acceptor.nodes),
        entry_first_state=tree_first_state[entry_trees],
        entry_stop_state=tree_first_state[entry_trees + 1],
        entry_cost=entry_costs,
    )
    final_costs = _by_node(acceptor.final_costs, acceptor.nodes)
    return Trellis(arrays, units.ctc, words, last_states[order], parents, final_costs)


def _share_prefixes(
    runs: Sequence[Sequence[int]], arc_runs: Sequence[int], arc_trees: Sequence[int], trees: int
) -> tuple[Array, Array, Array]:
    """Merge arcs into trees. Give each state's parent and column, and each arc's last state.

    States are numbered one depth at a time, so the parents come out sorted and the children of a
    state are consecutive. The roots of the trees count as the parents from `-trees` to -1.
    """
    all_columns = np.fromiter(itertools.chain.from_iterable(runs), np.int64)
    bounds, run = np.cumsum([0, *map(len, runs)]), np.array(arc_runs)
    firsts, lengths, width = bounds[run], np.diff(bounds)[run], all_columns.max() + 1
    reached, growing = np.array(arc_trees) - trees, np.arange(len(run))
    levels, states = [], 0
    for depth in range(lengths.max()):
        growing = growing[lengths[growing] > depth]
        steps = reached[growing] * width + all_columns[firsts[growing] + depth]
        level, numbers = np.unique(steps, return_inverse=True)
        reached[growing] = states + numbers
        levels.append(level)
        states += len(level)
    parents, columns = np.divmod(np.concatenate(levels), width)
    return parents.astype(np.int32), columns, reached


def _spell(word: str, units: Units, lexicon: Lexicon) -> list[Sequence[int]]:
    try:
        runs = [units.spell(phones) for phones in lexicon[word]]
    except ModelError as error:
        raise ModelError(f"'{word}': {error}") from None
    if units.ctc:
        runs = [[column for phone in run for column in (0, phone)][1:] for run in runs]
    return list(dict.fromkeys(map(tuple, runs)))


def _range_starts(sorted_owners: Array, owners: int) -> Array:
    return np.searchsorted(sorted_owners, np.arange(owners + 1)).astype(np.int32)


def _by_node(costs: dict[int, float], nodes: int) -> Array:
    by_node = np.full(nodes, np.inf)
    by_node[list(costs)] = list(costs.values())
    return by_node
