"""Which words may follow which."""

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
    """Paid as the word ends, so that words of unequal weight can share their beginnings."""


@dataclass(frozen=True)
class Acceptor:
    """Sentences as the paths from node 0 to a final node. Silence may come at any node."""

    nodes: int
    arcs: tuple[Arc, ...]
    final_costs: dict[int, float]
    backoff_costs: dict[int, float] = field(default_factory=dict)
    """What it costs to go from a node to the last node without a word."""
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
    """So many of the words, or at a cost any other number of them, which the caller can refuse."""
    slots = word_slots([words] * (count + 1))
    surplus = tuple(Arc(count + 1, word, count + 1) for word in words)
    final_costs = dict.fromkeys(range(slots.nodes), miscount_cost) | {count: 0.0}
    return Acceptor(slots.nodes, slots.arcs + surplus, final_costs)


def bigram(words: Sequence[str], sentences: Iterable[Sequence[str]], weight: float) -> Acceptor:
    """An interpolated Kneser-Ney bigram over the words, with its costs scaled by `weight`."""
    node = {word: n for n, word in enumerate(words, 1)}
    stop = anywhere = len(words) + 1
    pairs: Counter[tuple[int, int]] = Counter()
    for sentence in sentences:
        path = [0, *(node.get(word, -1) for word in sentence), stop]
        pairs.update(pair for pair in pairwise(path) if -1 not in pair)
    seen, followers, leaders = Counter[int](), Counter[int](), Counter[int]()
    for (before, after), count in pairs.items():
        seen[before] += count
        followers[before] += 1
        leaders[after] += 1
    alone = {n: (leaders[n] + 1) / (len(pairs) + stop) for n in range(1, stop + 1)}
    spare = {n: _DISCOUNT * followers[n] / seen[n] if seen[n] else 1.0 for n in range(stop)}

    def cost(before: int, after: int) -> float:
        direct = max(pairs[before, after] - _DISCOUNT, 0) / max(seen[before], 1)
        return -weight * log(direct + spare[before] * alone[after])

    arcs = [Arc(a, words[b - 1], b, cost(a, b)) for a, b in pairs if b != stop]
    arcs += [Arc(anywhere, word, n, -weight * log(alone[n])) for word, n in node.items()]
    final_costs = {n: cost(n, stop) for n in range(stop)}
    backoff_costs = {n: -weight * log(spare[n]) for n in spare}
    return Acceptor(stop + 1, tuple(arcs), final_costs, backoff_costs)
