"""From a grammar's automaton to the acceptor that is searched, which has no arcs without words.

A grammar of 50,000 phrases may have thousands that begin with "the". The search should try that
word once, and not once for each phrase. The subset construction brings this about. Each node of the
acceptor stands for the set of the automaton's nodes that the same words can reach. All the arcs
with one word that leave such a set become one arc, which leads to the set of their targets. Epsilon
arcs, which carry no word, are followed while the sets are made, and so they disappear.

Two things depart from the textbook. The same word at another cost counts as another word, since
determinising with weights does not always end. Also, paths that go on to a long list stay apart
from those that do not. Otherwise, in "<number> <item>", each number that can begin a longer number
would get its own copy of all the items.
"""

from functools import cache
from heapq import heappop, heappush
from typing import TypeAlias

from thinwire.stages.errors import InputError
from thinwire.stages.recognition.decoder.acceptor import Acceptor, Arc
from thinwire.stages.recognition.grammars.automaton import END, START, Automaton

# An ordinary grammar takes work in step with its size, but an ambiguous one can take far more.
_LEAST_WORK_ALLOWED, _WORK_ALLOWED_PER_ARC = 400_000, 4
_LONG_LIST_WORDS = 200

_Subset: TypeAlias = frozenset[tuple[int, float]]


def determinize(automaton: Automaton, weight: float, name: str) -> tuple[Acceptor, dict[str, str]]:
    """The acceptor, with its costs scaled by `weight`, and a place where each word is written."""
    subsets = [_closure(automaton, (START,))[0]]
    numbers, by_targets = {subsets[0]: 0}, dict[tuple[int, ...], int]()
    arcs, final_costs, word_places, work = [], {}, dict[str, str](), 0
    most_work = _LEAST_WORK_ALLOWED + _WORK_ALLOWED_PER_ARC * automaton.size

    @cache
    def begins_long_list(node: int) -> bool:
        nonlocal work
        if node not in automaton.epsilon_arcs:
            return len(automaton.word_arcs.get(node, ())) >= _LONG_LIST_WORDS
        reached, visited = _closure(automaton, (node,))
        work += visited
        return sum(len(automaton.word_arcs.get(n, ())) for n, _ in reached) >= _LONG_LIST_WORDS

    for origin, subset in enumerate(subsets):  # This loop also appends to the list.
        leaving: dict[tuple[str, float, bool], list[int]] = {}
        for node, cost in sorted(subset):
            if node == END:
                final_costs[origin] = weight * cost
            for arc in automaton.word_arcs.get(node, ()):
                key = arc.word, round(cost + arc.cost, 6), begins_long_list(arc.target)
                leaving.setdefault(key, []).append(arc.target)
                word_places.setdefault(arc.word, arc.place)
        for (word, cost, _), nodes in leaving.items():
            work += len(nodes)
            if (targets := tuple(nodes)) not in by_targets:
                reached, visited = _closure(automaton, targets)
                work += visited
                by_targets[targets] = numbers.setdefault(reached, len(subsets))
                if len(numbers) > len(subsets):
                    subsets.append(reached)
            arcs.append(Arc(origin, word, by_targets[targets], end_cost=weight * cost))
            if work > most_work:
                why = "the grammar is too large: its parts combine in too many ways"
                raise InputError(f"{word_places[word]}: {why}")
    if not arcs:
        raise InputError(f"{name}: there is nothing to say in this grammar")
    return Acceptor(len(subsets), tuple(arcs), final_costs), word_places


def _closure(automaton: Automaton, nodes: tuple[int, ...]) -> tuple[_Subset, int]:
    """The nodes that epsilon arcs lead to, with their costs, and the number of arcs followed.

    A node is left out if no word leaves it and it is not the end.
    """
    costs: dict[int, float] = {}
    waiting, visited = [(0.0, node) for node in sorted(nodes)], 0
    while waiting:
        cost, node = heappop(waiting)
        if node not in costs:
            costs[node] = cost
            for arc in automaton.epsilon_arcs.get(node, ()):
                heappush(waiting, (cost + arc.cost, arc.target))
                visited += 1
    useful = (item for item in costs.items() if item[0] == END or item[0] in automaton.word_arcs)
    return frozenset(useful), visited
