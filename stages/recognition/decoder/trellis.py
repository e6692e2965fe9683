"""An acceptor spelt out in a model's states, as prefix trees in flat arrays."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array
from thinwire.stages.recognition.decoder.acceptor import Acceptor
from thinwire.stages.recognition.lexicon import Lexicon
from thinwire.stages.recognition.units import Units

SILENCE, FILLER = -1, -2
"""The labels of chains that are no part of an answer. Words have labels from 1."""


class TrellisArrays(NamedTuple):
    """A chain is one pronunciation, or one silence: a run of states that ends at a node.

    Chains that are entered from the same nodes at the same costs make a tree, in which they share
    the states of their common beginnings. Sharing then changes neither a path's cost nor when it
    is pruned. Each `first` array has a last entry at which the last owner's items stop.
    """

    column_stay_cost: Array
    column_leave_cost: Array
    state_column: Array
    state_first_child: Array
    state_first_chain: Array
    """The chains that end in a state are neighbours."""
    chain_target: Array
    chain_label: Array
    chain_end_cost: Array
    node_backoff_cost: Array
    node_first_entry: Array
    entry_first_state: Array
    entry_stop_state: Array
    entry_cost: Array


@dataclass(frozen=True, eq=False)
class Trellis:
    """All that a search needs and never changes."""

    arrays: TrellisArrays
    ctc: bool
    chain_words: tuple[str, ...]
    """Empty for a silence."""
    chain_last_state: Array
    state_parent: Array
    """Negative for the first state of a chain."""
    final_costs: Array

    def chain_states(self, chain: int) -> list[int]:
        """A chain's states in order, blanks included."""
        states = [self.chain_last_state.item(chain)]
        while (parent := self.state_parent.item(states[-1])) >= 0:
            states.append(parent)
        return states[::-1]

    def chain_columns(self, chain: int) -> Array:
        """The columns of a chain's states."""
        return self.arrays.state_column.take(self.chain_states(chain))


def build_trellis(acceptor: Acceptor, units: Units, lexicon: Lexicon, word_cost: float) -> Trellis:
    """Spell the acceptor out. Arcs with the same word and target share their chains."""
    ways_in: dict[tuple[str, int, float], list[tuple[int, float]]] = {
        ("", node, 0.0): [(node, 0.0)] for node in range(acceptor.nodes)
    }
    for origin, word, target, cost, end_cost in acceptor.arcs:
        ways_in.setdefault((word, target, end_cost), []).append((origin, cost + word_cost))

    runs: list[Sequence[int]] = [units.columns[units.names[0]]]
    runs_of, labels = {"": range(1)}, {"": SILENCE}
    for word in dict.fromkeys(arc.word for arc in acceptor.arcs):
        spelt = _spell(word, units, lexicon)
        runs_of[word] = range(len(runs), len(runs) + len(spelt))
        labels[word] = FILLER if word in acceptor.fillers else len(labels)
        runs += spelt

    trees: dict[tuple[tuple[int, float], ...], int] = {}
    chains = []
    for (word, target, end_cost), entries in ways_in.items():
        tree = trees.setdefault(tuple(entries), len(trees))
        chains += [(word, target, end_cost, tree, run) for run in runs_of[word]]
    words, targets, end_costs, chain_trees, chain_runs = zip(*chains, strict=True)
    parents, columns, last_states = _share_prefixes(runs, chain_runs, chain_trees, len(trees))

    # Of homophones that tie, the first in the acceptor wins, so the sort must be stable.
    order = np.argsort(last_states, kind="stable")
    words = tuple(words[chain] for chain in order.tolist())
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
        stay_cost,
        leave_cost,
        columns,
        _firsts(parents, len(parents)),
        _firsts(last_states[order], len(parents)),
        np.array(targets)[order],
        np.array([labels[word] for word in words]),
        np.array(end_costs)[order],
        _by_node(acceptor.backoff_costs, acceptor.nodes),
        _firsts(origins, acceptor.nodes),
        tree_first_state[entry_trees],
        tree_first_state[entry_trees + 1],
        entry_costs,
    )
    final_costs = _by_node(acceptor.final_costs, acceptor.nodes)
    return Trellis(arrays, units.ctc, words, last_states[order], parents, final_costs)


def _share_prefixes(
    runs: Sequence[Sequence[int]], chain_runs: Sequence[int], chain_trees: Sequence[int], trees: int
) -> tuple[Array, Array, Array]:
    """Each state's parent and column, and each chain's last state.

    States are made a depth at a time, so their parents rise and siblings are neighbours. The trees
    themselves stand as the parents from `-trees` to -1.
    """
    all_columns = np.fromiter(itertools.chain.from_iterable(runs), np.int64)
    bounds, run = np.cumsum([0, *map(len, runs)]), np.array(chain_runs)
    firsts, lengths, width = bounds[run], np.diff(bounds)[run], all_columns.max() + 1
    reached, growing = np.array(chain_trees) - trees, np.arange(len(run))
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


def _firsts(sorted_owners: Array, owners: int) -> Array:
    return np.searchsorted(sorted_owners, np.arange(owners + 1)).astype(np.int32)


def _by_node(costs: dict[int, float], nodes: int) -> Array:
    by_node = np.full(nodes, np.inf)
    by_node[list(costs)] = list(costs.values())
    return by_node
