"""From an acoustic model's scores to a phrase of a grammar, or to none."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from thinwire.stages.errors import InputError, ParameterError
from thinwire.stages.messages import Block, End, Format, Message, Result, Start, Word
from thinwire.stages.parameters import param
from thinwire.stages.recognition.decoder.confidence import confidence_of
from thinwire.stages.recognition.decoder.utterance_search import ScoredWord, UtteranceSearch
from thinwire.stages.recognition.decoder.viterbi import Segment
from thinwire.stages.recognition.grammars.grammar import Grammar, compile_grammar
from thinwire.stages.recognition.grammars.numerals import numeral_spans, with_numerals
from thinwire.stages.recognition.grammars.sources import NUMBERS, read_source
from thinwire.stages.recognition.grammars.typed_text import TypedText
from thinwire.stages.recognition.lexicon import read_lexicon
from thinwire.stages.recognition.units import Units
from thinwire.stages.stage import Stage

# Two ways to say a phrase, such as "oh" and "zero" for 0, are two paths with the same text. So the
# search keeps more paths than the alternatives that it must report.
_PATHS_PER_ALTERNATIVE = 3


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
    word_cost: float = param(1.0, "Cost of a word; more gives fewer.", low=-1000, high=1000)
    blank_cost: float = param(2.5, "Cost of a CTC blank; more drops fewer words.", low=0, high=10)
    beam: float = param(30.0, "Paths this far behind the best are dropped.", low=1, high=1e6)
    threshold: float = param(0.4, "An utterance with less confidence is rejected.", low=0, high=1)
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
            paths_kept = _PATHS_PER_ALTERNATIVE * self.n_best if self.n_best > 1 else 1
            self._search = UtteranceSearch(
                trellis, self.beam, self._rate_hz, message.time_s, paths_kept, self.blank_cost
            )
            return []
        if isinstance(message, Block):
            search = self._search
            paths = search.advance(message.data, self.partial_ms * self.partials_wanted)
            partials = (self._partial_result(path) for path in paths if path)
            return [partial for partial in partials if partial.confidence >= self.threshold]
        if isinstance(message, End):
            result = self._final_result(message.time_s)
            del self._search
            return [result]
        return [message]

    def _partial_result(self, path: Sequence[Segment]) -> Result:
        """Half a phrase cannot be parsed, so its words are given as they are spoken."""
        search = self._search
        spoken = search.score_words(path, search.now_s, more_follows=True)
        words = self._written(spoken, [[(word.text, n) for n, word in enumerate(spoken)]])
        return Result(
            words, search.start_s, search.now_s, self._confidence(spoken), False, slots={}
        )

    def _final_result(self, end_s: float) -> Result:
        search = self._search
        nothing = Result((), search.start_s, end_s, 0.0, slots={})
        paths = (search.score_words(path, end_s) for path in search.viterbi.sentences())
        phrases = [self._phrase(spoken, nothing) if spoken else nothing for spoken in paths]
        best = phrases[0] if phrases else nothing
        if best.confidence < self.threshold:
            best = replace(nothing, confidence=best.confidence)
        distinct: dict[str, Result] = {}
        for phrase in phrases:
            distinct.setdefault(phrase.text, phrase)
        alternatives = [phrase for phrase in distinct.values() if phrase.words]
        return replace(best, alternatives=tuple(alternatives[: self.n_best]))

    def _phrase(self, spoken: Sequence[ScoredWord], span: Result) -> Result:
        parse = self._automaton.parse([word.text for word in spoken])
        slots = {name: " ".join(words) for name, words in parse.slots.items()}
        if self.numerals:
            slots = {name: with_numerals(text) for name, text in slots.items()}
        words = self._written(spoken, parse.runs)
        return replace(span, words=words, confidence=self._confidence(spoken), slots=slots)

    def _written(
        self, spoken: Sequence[ScoredWord], runs: Sequence[Sequence[tuple[str, int]]]
    ) -> tuple[Word, ...]:
        """The typed words or numerals, each over the spoken words that it stands for."""
        written = [word for run in runs for word in (_numerals_of(run) if self.numerals else run)]
        spans = pairwise([*(first for _, first in written), len(spoken)])
        owned = (spoken[first:stop] for first, stop in spans)
        return tuple(
            Word(text, own[0].start_s, own[-1].end_s, self._confidence(own))
            for (text, _), own in zip(written, owned, strict=True)
        )

    def _confidence(self, words: Sequence[ScoredWord]) -> float:
        """CTC's support is a sum over the phones, and an HMM's is a mean over the frames."""
        count = sum((word.states + 1) // 2 for word in words) if self._units.ctc else len(words)
        return confidence_of(sum(word.log_support for word in words) / count)


def _numerals_of(run: Sequence[tuple[str, int]]) -> list[tuple[str, int]]:
    return [(text, run[first][1]) for text, first, _ in numeral_spans([text for text, _ in run])]


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
