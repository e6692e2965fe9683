"""A grammar as a finite automaton, which keeps its tags and its words as they were typed.

An automaton is a graph in which each path from `START` to `END` is a sentence. A word arc carries
one spoken word. An epsilon arc carries none: it joins parts together, or marks where a slot opens
or closes.

The graph is built from the top of the grammar down, by giving each expression a start node and an
end node. A series puts new nodes between its items. A choice gives all its options the same two
nodes. A repeat adds an epsilon arc back to its beginning, and a reference leads into a copy of its
rule. To parse a sentence is to find the cheapest path with its words and read the marks on the way.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import NamedTuple, TypeAlias

from thinwire.stages.errors import InputError
from thinwire.stages.recognition.grammars.expressions import (
    Choice,
    Expression,
    Reference,
    Repeat,
    Rule,
    Series,
    Tagged,
    Token,
)
from thinwire.stages.recognition.grammars.readings import TypedWord

START, END = 0, 1
# Rules can multiply each other, so a short text can reach their limit quickly. A list grows only in
# step with its text, so it is allowed more.
_MOST_ITEMS_OF_RULES, _MOST_ITEMS_OF_A_LIST = 1_000_000, 2_500_000


class WordArc(NamedTuple):
    """An arc that takes a spoken word."""

    word: str
    target: int
    cost: float
    typed: str
    """The typed word that begins here; empty if this goes on with the one before."""
    place: str


class EpsilonArc(NamedTuple):
    """An arc that takes no word. It may open or close a slot."""

    target: int
    cost: float = 0.0
    opens: str = ""
    closes: str = ""


class Parse(NamedTuple):
    """What a grammar makes of a spoken sentence."""

    runs: list[list[tuple[str, int]]]
    """Each typed word, with the number of the spoken word at which it begins. A new run begins
    wherever a slot opens or closes."""
    slots: dict[str, list[str]]


@dataclass(eq=False)
class Automaton:
    """Each node's arcs. Sentences lead from `START` to `END`."""

    word_arcs: dict[int, list[WordArc]] = field(default_factory=dict)
    epsilon_arcs: dict[int, list[EpsilonArc]] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of its arcs."""
        return sum(map(len, self.word_arcs.values())) + sum(map(len, self.epsilon_arcs.values()))

    def parse(self, words: Sequence[str]) -> Parse:
        """The cheapest reading of a sentence that the automaton allows."""
        parse, open_slots, spoken = Parse([[]], {}), list[str](), 0
        for arc in self._cheapest_path(words):
            if isinstance(arc, WordArc):
                if arc.typed:
                    parse.runs[-1].append((arc.typed, spoken))
                    for slot in dict.fromkeys(open_slots):
                        parse.slots.setdefault(slot, []).append(arc.typed)
                spoken += 1
            elif arc.opens:
                open_slots.append(arc.opens)
                parse.runs.append([])
            elif arc.closes:
                open_slots.pop()
                parse.runs.append([])
        return parse

    def _cheapest_path(self, words: Sequence[str]) -> Iterator[WordArc | EpsilonArc]:
        """Dijkstra's search over pairs of a position in the sentence and a node."""
        came_by: dict[_Point, tuple[_Point, WordArc | EpsilonArc]] = {}
        tie_breaker, origin, goal = count(), (0, START), (len(words), END)
        waiting: list[tuple[float, int, _Point, _Point, WordArc | EpsilonArc]]
        waiting = [(0.0, next(tie_breaker), origin, origin, EpsilonArc(START))]
        while goal not in came_by:
            cost, _, point, before, arc = heappop(waiting)
            if point in came_by:
                continue
            came_by[point], (position, node) = (before, arc), point
            arcs: list[WordArc | EpsilonArc] = list(self.epsilon_arcs.get(node, ()))
            if position < len(words):
                arcs += [arc for arc in self.word_arcs.get(node, ()) if arc.word == words[position]]
            for arc in arcs:
                after = position + isinstance(arc, WordArc), arc.target
                heappush(waiting, (cost + arc.cost, next(tie_breaker), after, point, arc))
        path = []
        while goal != origin:
            goal, arc = came_by[goal]
            path.append(arc)
        return reversed(path)


_Point: TypeAlias = tuple[int, int]


class _RuleCopy(NamedTuple):
    """One copy of a rule, made for a reference inside its `caller`."""

    rule: Rule
    start: int
    end: int
    caller: _RuleCopy | None


def build_automaton(
    root: Expression, read: Callable[[Token], Sequence[TypedWord]], name: str
) -> Automaton:
    """Write the rules out, or raise `InputError`. `read` says how a token is spoken."""
    return _Builder(read, name).build(root)


class _Builder:
    """References to a rule that lead on to the same node share one copy of it.

    So a rule that refers to itself as its last item becomes a loop. Any other recursion would need
    endless copies, and is refused.
    """

    def __init__(self, read: Callable[[Token], Sequence[TypedWord]], name: str) -> None:
        self._read, self._name = read, name
        self._automaton, self._nodes, self._items = Automaton(), count(END + 1), 0.0
        self._starts: dict[tuple[Rule, int], int] = {}
        self._waiting: list[_RuleCopy] = []
        self._current_copy: _RuleCopy | None = None
        self._loops: list[tuple[Reference, int]] = []
        self._has_void = False

    def build(self, root: Expression) -> Automaton:
        self._link(root, START, END, 0.0)
        while self._waiting:
            self._current_copy = copy = self._waiting.pop()
            self._link(copy.rule.body, copy.start, copy.end, 0.0)
        if self._loops:
            ending = self._nodes_that_can_end(through_void=True)
            # Rules that lead to an endless rule cannot end either, so the last found is at fault.
            for reference, start in reversed(self._loops):
                if start not in ending:
                    raise InputError(
                        f"{reference.place}: <{reference.name}> can never end, "
                        "as every way through it leads back to it"
                    )
        if self._has_void:
            self._remove_arcs_not_leading_to(self._nodes_that_can_end(through_void=False))
        return self._automaton

    def _link(self, item: Expression, start: int, end: int, cost: float) -> None:
        """Add the item's paths, at a cost. None of them leads into `start` or out of `end`."""
        self._count_items(1)
        if isinstance(item, Token):
            self._link_token(item, start, end, cost)
        elif isinstance(item, Series):
            if not item.items:
                self._add_epsilon(start, EpsilonArc(end, cost))
            for part, stop in zip(
                item.items, self._nodes_after(len(item.items), end), strict=False
            ):
                self._link(part, start, stop, cost)
                start, cost = stop, 0.0
        elif isinstance(item, Choice):
            for option, own_cost in item.options:
                self._has_void |= own_cost == inf
                self._link(option, start, end, cost + own_cost)
        elif isinstance(item, Repeat | Tagged):
            first, last = next(self._nodes), next(self._nodes)
            slot = item.slot if isinstance(item, Tagged) else ""
            self._add_epsilon(start, EpsilonArc(first, cost, opens=slot))
            self._link(item.item, first, last, 0.0)
            if isinstance(item, Repeat):
                self._add_epsilon(last, EpsilonArc(first))
            self._add_epsilon(last, EpsilonArc(end, closes=slot))
        else:
            self._add_epsilon(start, EpsilonArc(self._start_of(item, end), cost))

    def _link_token(self, token: Token, start: int, end: int, cost: float) -> None:
        pieces = [
            (piece, "" if number else word.typed)
            for word in self._read(token)
            for number, piece in enumerate(word.pieces)
        ]
        if not pieces:
            self._add_epsilon(start, EpsilonArc(end, cost))
        for (piece, typed), stop in zip(pieces, self._nodes_after(len(pieces), end), strict=False):
            for reading in piece:
                self._count_items(len(reading))
                node, own_cost, own_typed = start, cost, typed
                for words, target in zip(
                    reading, self._nodes_after(len(reading), stop), strict=True
                ):
                    word_arcs = self._automaton.word_arcs.setdefault(node, [])
                    word_arcs += [
                        WordArc(w, target, own_cost, own_typed, token.place) for w in words
                    ]
                    node, own_cost, own_typed = target, 0.0, ""
            start, cost = stop, 0.0

    def _start_of(self, reference: Reference, end: int) -> int:
        rule, caller = reference.rule, self._current_copy
        assert rule is not None
        while caller is not None and caller.rule is not rule:
            caller = caller.caller
            self._count_items(0.1)
        if caller is not None and caller.end != end:
            raise InputError(
                f"{reference.place}: <{reference.name}> is used inside itself with something after "
                "it; a rule can refer to itself only as its last item, with no tag or repeat"
            )
        if (rule, end) not in self._starts:
            self._starts[rule, end] = next(self._nodes)
            self._waiting.append(_RuleCopy(rule, self._starts[rule, end], end, self._current_copy))
        elif self._current_copy is not None and self._current_copy.end == end:
            self._loops.append((reference, self._starts[rule, end]))
        return self._starts[rule, end]

    def _nodes_after(self, parts: int, end: int) -> list[int]:
        """The node after each of so many parts."""
        return [end] if parts == 1 else [*(next(self._nodes) for _ in range(parts - 1)), end]

    def _add_epsilon(self, origin: int, arc: EpsilonArc) -> None:
        self._automaton.epsilon_arcs.setdefault(origin, []).append(arc)

    def _count_items(self, items: float) -> None:
        self._items += items
        if self._items > (
            most := _MOST_ITEMS_OF_RULES if self._current_copy else _MOST_ITEMS_OF_A_LIST
        ):
            place = self._current_copy.rule.place if self._current_copy else self._name
            raise InputError(
                f"{place}: the grammar is too large: with its rules and numerals written out, "
                f"it has over {most:,} items"
            )

    def _nodes_that_can_end(self, through_void: bool) -> set[int]:
        origins: dict[int, list[int]] = {}
        word_arcs, epsilon_arcs = self._automaton.word_arcs, self._automaton.epsilon_arcs
        for origin in word_arcs.keys() | epsilon_arcs.keys():
            arcs: list[WordArc | EpsilonArc] = [
                *word_arcs.get(origin, ()),
                *epsilon_arcs.get(origin, ()),
            ]
            for arc in arcs:
                if through_void or arc.cost < inf:
                    origins.setdefault(arc.target, []).append(origin)
        found, waiting = {END}, [END]
        while waiting:
            waiting += (new := set(origins.get(waiting.pop(), ())) - found)
            found |= new
        return found

    def _remove_arcs_not_leading_to(self, nodes: set[int]) -> None:
        for word_arcs in self._automaton.word_arcs.values():
            word_arcs[:] = [arc for arc in word_arcs if arc.cost < inf and arc.target in nodes]
        for epsilon_arcs in self._automaton.epsilon_arcs.values():
            epsilon_arcs[:] = [
                arc for arc in epsilon_arcs if arc.cost < inf and arc.target in nodes
            ]
