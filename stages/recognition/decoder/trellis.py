"""A grammar spelt out in a model's states, as flat arrays for the compiled search."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array
from thinwire.stages.recognition.decoder.grammar import Grammar
from thinwire.stages.recognition.lexicon import Lexicon
from thinwire.stages.recognition.units import Units


class TrellisArrays(NamedTuple):
    """A chain is one pronunciation, or one silence: a run of states that ends at a node."""

    state_column: Array
    state_stay_cost: Array
    state_leave_cost: Array
    state_may_skip_to: Array
    chain_first_state: Array
    chain_target: Array
    chain_is_word: Array
    node_first_arc: Array
    node_backoff_cost: Array
    arc_chain: Array
    arc_cost: Array


@dataclass(frozen=True, eq=False)
class Trellis:
    """All that a search needs and never changes."""

    arrays: TrellisArrays
    chain_words: tuple[str, ...]
    """Empty for a silence."""
    final_costs: Array

    def chain_columns(self, chain: int) -> Array:
        """The columns of a chain's states, blanks included."""
        first, stop = self.arrays.chain_first_state[chain : chain + 2]
        return self.arrays.state_column[first:stop]


def build_trellis(grammar: Grammar, units: Units, lexicon: Lexicon, word_cost: float) -> Trellis:
    """Spell the grammar out. Arcs with the same word and target share their chains."""
    silence = tuple(units.columns[units.names[0]])
    chains: dict[tuple[str, int, tuple[int, ...]], int] = {}
    entries: list[tuple[int, int, float]] = []
    for node in range(grammar.nodes):
        entries.append((node, chains.setdefault(("", node, silence), len(chains)), 0.0))
    spelt = {word: _spell(word, units, lexicon) for word in {arc.word for arc in grammar.arcs}}
    for arc in grammar.arcs:
        for columns in spelt[arc.word]:
            chain = chains.setdefault((arc.word, arc.target, columns), len(chains))
            entries.append((arc.origin, chain, arc.cost + word_cost))
    origins, arc_chains, arc_costs = zip(*sorted(entries), strict=True)
    words, targets, runs = zip(*chains, strict=True)
    state_column = np.concatenate(runs)
    may_skip_to = [
        units.ctc and n >= 2 and run[n - 1] == 0 and run[n] != run[n - 2]
        for run in runs
        for n in range(len(run))
    ]
    stay_cost = leave_cost = np.zeros(len(state_column))
    if units.stay is not None:
        stay = units.stay[state_column].astype(float).clip(1e-4, 1 - 1e-4)
        stay_cost, leave_cost = -np.log(stay), -np.log(1 - stay)
    arrays = TrellisArrays(
        state_column,
        stay_cost,
        leave_cost,
        np.array(may_skip_to),
        np.cumsum([0, *map(len, runs)]),
        np.array(targets),
        np.array([bool(word) for word in words]),
        np.searchsorted(origins, np.arange(grammar.nodes + 1)),
        _by_node(grammar.backoff_costs, grammar.nodes),
        np.array(arc_chains),
        np.array(arc_costs, float),
    )
    return Trellis(arrays, words, _by_node(grammar.final_costs, grammar.nodes))


def _spell(word: str, units: Units, lexicon: Lexicon) -> list[tuple[int, ...]]:
    try:
        runs = [units.spell(phones) for phones in lexicon[word]]
    except ModelError as error:
        raise ModelError(f"'{word}': {error}") from None
    if units.ctc:
        runs = [[column for phone in run for column in (0, phone)][1:] for run in runs]
    return [tuple(run) for run in runs]


def _by_node(costs: dict[int, float], nodes: int) -> Array:
    return np.array([costs.get(node, np.inf) for node in range(nodes)], float)
