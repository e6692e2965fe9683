"""Which words may follow which, as a weighted finite-state acceptor.

An acceptor is a graph whose arcs each carry a word and a cost. A sentence is allowed if a path with
its words leads from node 0 to a final node, and the search prefers sentences that cost less.

A bigram takes the cost of a word from how often it followed the word before in some text. It has a
node for each word, but arcs only for the pairs that occurred. Any other pair goes through one
back-off node, from which every word can be reached. Kneser-Ney smoothing takes a fixed discount
from the count of each pair, and shares that out by how many different words each word has followed.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import log
from typing import NamedTuple

_DISCOUNT = 0.7


class Arc(NamedTuple):
    """A word that leads from one node to another. Costs are negative natural logs."""

    origin: int
    word: str
    target: int
    cost: float = 0.0
    end_cost: float = 0.0
    """This is paid as the word ends, so that words of unequal cost can share their first states."""


@dataclass(frozen=True)
class Acceptor:
    """Sentences as the paths from node 0 to a final node. Silence may come at any node."""

    nodes: int
    arcs: tuple[Arc, ...]
    final_costs: dict[int, float]
    backoff_costs: dict[int, float] = field(default_factory=dict)
    """What it costs to go without a word from a node to the back-off node, which is the last."""
    fillers: frozenset[str] = frozenset()
    """The words that make no difference to an answer."""

    def with_fillers(self, words: Sequence[str], cost: float) -> "Acceptor":
        """This acceptor with words that may come before, after or in place of a sentence."""
        ends = {0, self.nodes - 1, *(node for node, cost in self.final_costs.items() if not cost)}
        fillers = [Arc(node, word, node, cost) for node in sorted(ends) for word in words]
        final_costs = dict.fromkeys(ends, max(self.final_costs.values())) | self.final_costs
        arcs = (*self.arcs, *fillers)
        return replace(self, arcs=arcs, final_costs=final_costs, fillers=frozenset(words))


def word_loop(words: Sequence[str]) -> Acceptor:
    """Any number of the words, in any order."""
    return Acceptor(1, tuple(Arc(0, word, 0) for word in words), {0: 0.0})


def word_slots(slots: Sequence[Sequence[str]]) -> Acceptor:
    """One word from each slot, in order."""
    arcs = tuple(Arc(n, word, n + 1) for n, words in enumerate(slots) for word in words)
    return Acceptor(len(slots) + 1, arcs, {len(slots): 0.0})


def counted_words(words: Sequence[str], count: int, miscount_cost: float) -> Acceptor:
    """Any number of the words, but a number other than `count` costs `miscount_cost`.

    A caller can then reject an utterance of the wrong length, which would otherwise be forced to
    fit.
    """
    slots = word_slots([words] * (count + 1))
    surplus = tuple(Arc(count + 1, word, count + 1) for word in words)
    final_costs = dict.fromkeys(range(slots.nodes), miscount_cost) | {count: 0.0}
    return Acceptor(slots.nodes, slots.arcs + surplus, final_costs)


def bigram(words: Sequence[str], sentences: Iterable[Sequence[str]], weight: float) -> Acceptor:
    """An interpolated Kneser-Ney bigram over the words, with its costs scaled by `weight`."""
    node = {word: n for n, word in enumerate(words, 1)}
    stop = backoff_node = len(words) + 1
    pairs: Counter[tuple[int, int]] = Counter()
    for sentence in sentences:
        path = [0, *(node.get(word, -1) for word in sentence), stop]
        pairs.update(pair for pair in pairwise(path) if -1 not in pair)
    totals, successors, predecessors = Counter[int](), Counter[int](), Counter[int]()
    for (before, after), count in pairs.items():
        totals[before] += count
        successors[before] += 1
        predecessors[after] += 1
    unigram = {n: (predecessors[n] + 1) / (len(pairs) + stop) for n in range(1, stop + 1)}
    backoff_weights = {
        n: _DISCOUNT * successors[n] / totals[n] if totals[n] else 1.0 for n in range(stop)
    }

    def cost(before: int, after: int) -> float:
        direct = max(pairs[before, after] - _DISCOUNT, 0) / max(totals[before], 1)
        return -weight * log(direct + backoff_weights[before] * unigram[after])

    arcs = [Arc(a, words[b - 1], b, cost(a, b)) for a, b in pairs if b != stop]
    arcs += [Arc(backoff_node, word, n, -weight * log(unigram[n])) for word, n in node.items()]
    final_costs = {n: cost(n, stop) for n in range(stop)}
    backoff_costs = {n: -weight * log(backoff_weights[n]) for n in backoff_weights}
    return Acceptor(stop + 1, tuple(arcs), final_costs, backoff_costs)
