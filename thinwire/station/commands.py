"""Telling a command of the station's grammar from other speech.

The graph `phrases` searches for the grammar's phrases in the codec that it was trained on. No such
graph reads the other codecs. Their dictated text counts as a command only if it is a phrase of the
grammar, word for word. The two are compared as they would be spoken, so "Gate 7." matches "gate
seven": each dictated word is read aloud in all its ways, and the grammar's automaton is followed
along every reading that it allows.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

from thinwire.graphs.runtime.grammars import GRAMMAR_GRAPH, grammar_stage, with_grammar
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.errors import InputError
from thinwire.stages.messages import Result, Word
from thinwire.stages.recognition.grammars.automaton import END, START, Automaton
from thinwire.stages.recognition.grammars.expressions import Token
from thinwire.stages.recognition.grammars.grammar import Grammar
from thinwire.stages.recognition.grammars.numerals import Reading
from thinwire.stages.recognition.grammars.readings import Reader
from thinwire.stages.recognition.pronunciation.pronouncer import Pronouncer

_HYPHEN = re.compile(r"(?<=[^\W\d])-(?=[^\W\d])")
_Spoken: TypeAlias = tuple[tuple[str, Word], ...]
"""Spoken words, each with the dictated word that it is part of."""
_Paths: TypeAlias = dict[frozenset[int], _Spoken]
"""For each set of the automaton's nodes that some reading leads to, one such reading."""


class Commands:
    """A grammar, and the graph that searches for its phrases."""

    def __init__(self, path: Path) -> None:
        plan = with_grammar(load_plan(GRAMMAR_GRAPH), path)
        grammar = grammar_stage(plan)[1].next_grammar
        assert grammar is not None
        self.grammar, self.readers, self.codec = grammar, Readers(plan), plan.codec


def match_text(grammar: Grammar, dictated: Result) -> Result | None:
    """The phrase that was dictated, as the grammar spells it and with its slots, if it is one."""
    automaton, reader = grammar.automaton, Reader(Pronouncer(grammar.units, {}))
    paths: _Paths = {_closure(automaton, [START]): ()}
    for word in dictated.words:
        # The dictionary has some words with hyphens, which a grammar may spell as two.
        spellings = dict.fromkeys([word.text, _HYPHEN.sub(" ", word.text)])
        onward = (_follow_word(automaton, paths, reader, text, word) for text in spellings)
        paths = {nodes: spoken for each in onward for nodes, spoken in each.items()}
        if not paths:
            return None
    if not (spoken := next((path for nodes, path in paths.items() if END in nodes), None)):
        return None
    parse = automaton.parse([text for text, _ in spoken])
    typed = [word for run in parse.runs for word in run]
    spans = pairwise([*(first for _, first in typed), len(spoken)])
    words = (
        _spanning(text, [word for _, word in spoken[first:stop]])
        for (text, _), (first, stop) in zip(typed, spans, strict=True)
    )
    slots = {name: " ".join(texts) for name, texts in parse.slots.items()}
    return replace(dictated, words=tuple(words), slots=slots)


def _follow_word(
    automaton: Automaton, paths: _Paths, reader: Reader, text: str, dictated: Word
) -> _Paths:
    """The paths that go on with any reading of a text."""
    try:
        pieces = [piece for typed in reader.read(Token(text, "")) for piece in typed.pieces]
    except InputError:  # No grammar can hold a word that cannot be read aloud.
        return {}
    for readings in pieces:
        paths = dict(p for each in readings for p in _follow(automaton, paths, each, dictated))
    return paths


def _follow(
    automaton: Automaton, paths: _Paths, reading: Reading, dictated: Word
) -> Iterator[tuple[frozenset[int], _Spoken]]:
    """The paths that go on with one reading."""
    for choices in reading:
        paths = {
            _closure(automaton, targets): (*spoken, (text, dictated))
            for nodes, spoken in paths.items()
            for text in choices
            if (targets := _targets(automaton, nodes, text))
        }
    return iter(paths.items())


def _targets(automaton: Automaton, nodes: Iterable[int], text: str) -> list[int]:
    arcs = (arc for node in nodes for arc in automaton.word_arcs.get(node, ()))
    return [arc.target for arc in arcs if arc.word == text]


def _closure(automaton: Automaton, nodes: Sequence[int]) -> frozenset[int]:
    """The nodes, and all that they lead to without a word."""
    found, waiting = set(nodes), list(nodes)
    while waiting:
        new = {arc.target for arc in automaton.epsilon_arcs.get(waiting.pop(), ())} - found
        found |= new
        waiting += new
    return frozenset(found)


def _spanning(text: str, words: Sequence[Word]) -> Word:
    return Word(text, words[0].start, words[-1].end, min(word.confidence for word in words))
