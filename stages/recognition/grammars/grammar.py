"""Compiling a grammar for one model's search.

It takes four steps. `sources` reads the text into a tree of expressions. `automaton` expands the
rules into a graph of spoken words, in which "101" has become "one oh one" and its other readings.
`determinization` turns that graph into an acceptor in which phrases share their first words. Last,
`decoder.trellis` replaces each word by the model's states for its phones.

The search uses only the trellis. The automaton is kept to parse the words that the search finds,
which gives their slots and their spelling as it was typed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from thinwire.stages.recognition.decoder.trellis import Trellis, build_trellis
from thinwire.stages.recognition.grammars.automaton import Automaton, build_automaton
from thinwire.stages.recognition.grammars.determinization import determinize
from thinwire.stages.recognition.grammars.expressions import Expression
from thinwire.stages.recognition.grammars.readings import Reader
from thinwire.stages.recognition.lexicon import Lexicon
from thinwire.stages.recognition.pronunciation.pronouncer import Pronouncer
from thinwire.stages.recognition.units import Units

_HMM_WEIGHT = 15.0  # An HMM's scores are far larger than CTC's, so a weight must be too.


@dataclass(frozen=True, eq=False)
class Grammar:
    """What may be said. `Graph.grammar` makes one, which that graph's streams can share."""

    guesses: Mapping[str, Sequence[str]]
    """The words that no lexicon has, each with its guessed pronunciations."""
    words: tuple[str, ...] = field(repr=False)
    units: Units = field(repr=False)
    automaton: Automaton = field(repr=False)
    trellis: Trellis = field(repr=False)


def compile_grammar(
    root: Expression, name: str, units: Units, users_lexicon: Lexicon, word_cost: float
) -> Grammar:
    """Spell a grammar out in a model's states, or raise `InputError`."""
    pronouncer = Pronouncer(units, users_lexicon)
    automaton = build_automaton(root, Reader(pronouncer).read, name)
    acceptor, word_places = determinize(automaton, 1.0 if units.ctc else _HMM_WEIGHT, name)
    lexicon = pronouncer.lexicon(word_places)
    guessed = sorted(pronouncer.guessed & lexicon.keys())
    guesses = {word: tuple(map(" ".join, lexicon[word])) for word in guessed}
    typed = (
        arc.typed for word_arcs in automaton.word_arcs.values() for arc in word_arcs if arc.typed
    )
    trellis = build_trellis(acceptor, units, lexicon, word_cost)
    return Grammar(guesses, tuple(dict.fromkeys(typed)), units, automaton, trellis)
