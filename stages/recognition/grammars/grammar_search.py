"""From an acoustic model's scores to a phrase of a grammar, or to none."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import exp
from pathlib import Path

from thinwire.stages.errors import InputError, ParameterError
from thinwire.stages.messages import Block, End, Format, Message, Result, Start, Word
from thinwire.stages.parameters import param
from thinwire.stages.recognition.decoder.utterance_search import ScoredWord, UtteranceSearch
from thinwire.stages.recognition.grammars.grammar import Grammar, compile_grammar
from thinwire.stages.recognition.grammars.numerals import numeral_spans, with_numerals
from thinwire.stages.recognition.grammars.sources import NUMBERS, read_source
from thinwire.stages.recognition.grammars.typed_text import TypedText
from thinwire.stages.recognition.lexicon import read_lexicon
from thinwire.stages.recognition.units import Units
from thinwire.stages.stage import Stage


class GrammarSearch(Stage, name="grammar_search"):
    """Find the phrase of a grammar that was said, with its slots, and reject other speech.

    Costs are natural logs, on the scale of the acoustic model's scores.
    """

    reads = ("scores",)
    takes_grammar = True
    grammar: Path | None = param(None, "A phrase a line, or JSGF. --grammar sets it.")
    lexicon: Path | None = param(None, "Pronunciations that replace the dictionary's and guesses.")
    numerals: bool = param(False, "Write numbers as numerals. With no grammar, hear any number.")
    n_best: int = param(0, "How many of the best phrases each result lists.", low=0, high=100)
    word_cost: float = param(0.5, "Cost of a word; more gives fewer.", low=-1000, high=1000)
    beam: float = param(30.0, "Paths this far behind the best are dropped.", low=1, high=1e6)
    threshold: float = param(0.5, "An utterance with less confidence is rejected.", low=0, high=1)
    partial_ms: int = param(200, "Time between partial results; 0 is none.", low=0, high=60_000)

    def connect(self, source: Format) -> Format:
        if self.word_cost >= self.beam:
            raise ParameterError({"beam": "must be more than word_cost, or no word can begin"})
        self.next_grammar: Grammar | None = None
        if not isinstance(source.detail, Units):  # The acoustic model is not trained yet.
            return Format("results", 0.0)
        self._units, self._rate_hz = source.detail, source.rate_hz
        try:
            self._lexicon = read_lexicon(self.lexicon, self._units.columns) if self.lexicon else {}
        except InputError as error:
            raise ParameterError({"lexicon": str(error)}) from error
        try:
            if path := self.grammar or (NUMBERS if self.numerals else None):
                self.next_grammar = self.compile(path)
        except InputError as error:
            raise ParameterError({"grammar": str(error)}) from error
        typed = "".join(self.next_grammar.words if self.next_grammar else ())
        return Format("results", 0.0, detail=TypedText(self.numerals or _has_digit(typed)))

    def compile(self, source: str | Path | Iterable[str]) -> Grammar:
        """A grammar for this stage and its streams, from a text, a file or a list of phrases."""
        root, name = read_source(source)
        return compile_grammar(root, name, self._units, self._lexicon, self.word_cost)

    def use(self, grammar: Grammar) -> None:
        """Hear the utterances that begin from now on with this grammar."""
        if not isinstance(grammar, Grammar):
            raise InputError(f"Graph.grammar makes a grammar; {type(grammar).__name__} is not one")
        if grammar.units.names != self._units.names or grammar.units.ctc != self._units.ctc:
            raise InputError("this grammar was made by a graph with another acoustic model")
        self.next_grammar = grammar

    def accept(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Start):
            if self.next_grammar is None:
                raise InputError("it has no grammar")
            self._automaton, trellis = self.next_grammar.automaton, self.next_grammar.trellis
            self._search = UtteranceSearch(
                trellis, self.beam, self._rate_hz, message.time_s, max(self.n_best, 1)
            )
            return []
        if isinstance(message, Block):
            search = self._search
            paths = search.advance(message.data, self.partial_ms * self.partials_wanted)
            return [self._guess(search.judge(path, search.now_s)) for path in paths if path]
        if isinstance(message, End):
            result = self._answer(message.time_s)
            del self._search
            return [result]
        return [message]

    def _guess(self, spoken: Sequence[ScoredWord]) -> Result:
        """Half a phrase cannot be parsed, so its words are given as they are spoken."""
        words = self._written(spoken, [(word.text, n) for n, word in enumerate(spoken)])
        search = self._search
        return Result(
            words, search.start_s, search.now_s, self._confidence(spoken), False, slots={}
        )

    def _answer(self, end_s: float) -> Result:
        search = self._search
        nothing = Result((), search.start_s, end_s, 0.0, slots={})
        paths = (search.judge(path, end_s) for path in search.viterbi.sentences())
        phrases = [self._phrase(spoken, nothing) if spoken else nothing for spoken in paths]
        best = phrases[0] if phrases else nothing
        if best.confidence < self.threshold:
            best = replace(nothing, confidence=best.confidence)
        # Two ways to say a phrase, such as "oh" and "zero" for 0, are one answer.
        distinct: dict[str, Result] = {}
        for phrase in phrases[: self.n_best]:
            distinct.setdefault(phrase.text, phrase)
        return replace(best, alternatives=tuple(p for p in distinct.values() if p.words))

    def _phrase(self, spoken: Sequence[ScoredWord], span: Result) -> Result:
        parse = self._automaton.parse([word.text for word in spoken])
        slots = {name: " ".join(words) for name, words in parse.slots.items()}
        if self.numerals:
            slots = {name: with_numerals(text) for name, text in slots.items()}
        words = self._written(spoken, parse.typed)
        return replace(span, words=words, confidence=self._confidence(spoken), slots=slots)

    def _written(
        self, spoken: Sequence[ScoredWord], typed: Sequence[tuple[str, int]]
    ) -> tuple[Word, ...]:
        """The typed words or numerals, each over the spoken words that it stands for."""
        texts, firsts = [text for text, _ in typed], [*(first for _, first in typed), len(spoken)]
        plain = ((text, n, n + 1) for n, text in enumerate(texts))
        words = []
        for text, first, stop in numeral_spans(texts) if self.numerals else plain:
            own = spoken[firsts[first] : firsts[stop]]
            words.append(Word(text, own[0].start_s, own[-1].end_s, self._confidence(own)))
        return tuple(words)

    def _confidence(self, words: Sequence[ScoredWord]) -> float:
        doubt, phones = sum(w.doubt for w in words), sum((w.states + 1) // 2 for w in words)
        return round(exp(-max(doubt, 0.0) / phones / 2), 2)


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
