"""From an acoustic model's scores to words."""

from collections.abc import Sequence
from itertools import pairwise
from math import exp
from pathlib import Path

import numpy as np

from thinwire.stages.errors import InputError, ParameterError
from thinwire.stages.files import read_text
from thinwire.stages.messages import Array, Block, End, Format, Message, Result, Start, Word
from thinwire.stages.parameters import param
from thinwire.stages.recognition.decoder import acceptor
from thinwire.stages.recognition.decoder.confidence import log_support
from thinwire.stages.recognition.decoder.trellis import build_trellis
from thinwire.stages.recognition.decoder.viterbi import Segment, Viterbi
from thinwire.stages.recognition.lexicon import Lexicon, lacking_words, read_lexicon
from thinwire.stages.recognition.units import Units
from thinwire.stages.stage import Stage

_MAX_SENTENCE_BYTES = 50_000_000
_CTC_MARGIN_S = 0.08  # CTC marks a phone at one frame, so a word is wider than its marks
_CONFIDENCE_SCALE = 3.0  # turns log support into a confidence that spreads over 0 to 1
# How much better another number of words must fit than `length` does, to be believed. An HMM's
# scores count the same evidence over and over, so they are far larger than CTC's.
_CTC_MISCOUNT_COST, _HMM_MISCOUNT_COST = 2.0, 30.0


class Search(Stage, name="search"):
    """Find the likeliest words by Viterbi beam search, and reject what fits badly.

    Costs are natural logs, on the scale of the acoustic model's scores.
    """

    reads = ("scores",)
    words: tuple[str, ...] = param((), "The vocabulary; by default, the whole lexicon.")
    length: int | None = param(
        None, "If set, an utterance with another number of words is rejected.", low=1, high=100
    )
    lexicon: Path | None = param(
        None,
        "Pronunciations in the model's phones; its words become the default vocabulary.",
        replaces="words",
    )
    bigram_weight: float = param(0.0, "Weight of a bigram; 0 is none.", low=0, high=100)
    sentences: Path | None = param(
        None, "Text for the bigram, a sentence a line; by default, the training transcripts."
    )
    word_cost: float = param(1.0, "Cost of a word; more gives fewer.", low=-1000, high=1000)
    other_word_cost: float | None = param(
        None, "If set, the model's other words compete at this cost, unreported.", low=0, high=1000
    )
    beam: float = param(200.0, "Paths this far behind the best are dropped.", low=1, high=1e6)
    threshold: float = param(0.0, "An utterance with less confidence is rejected.", low=0, high=1)
    word_threshold: float = param(0.0, "A word with less confidence is left out.", low=0, high=1)
    partial_ms: int = param(200, "Time between partial results; 0 is none.", low=0, high=60_000)

    def connect(self, source: Format) -> Format:
        if self.length and self.bigram_weight:
            raise ParameterError({"length": "cannot be used with a bigram"})
        if self.word_cost >= self.beam:
            raise ParameterError({"beam": "must be more than word_cost, or no word can begin"})
        if not isinstance(source.detail, Units):  # the acoustic model is not trained yet
            return Format("results", 0.0)
        self._units, self._rate_hz = source.detail, source.rate_hz
        added = self._added_words()
        lexicon = {**self._units.lexicon, **added}
        words = tuple(dict.fromkeys(word.lower() for word in self.words or added or lexicon))
        if lacking := lacking_words(lexicon, words):
            known = self.lexicon or "the model's lexicon"
            raise ParameterError(
                {"words": f"{known} lacks {lacking}; set 'lexicon' to a file that has them"}
            )
        self._vocabulary = frozenset(words)
        rules = self._grammar(words)
        if self.other_word_cost is not None:
            others = [word for word in self._units.lexicon if word not in self._vocabulary]
            rules = rules.with_fillers(others, self.other_word_cost)
        self._trellis = build_trellis(rules, self._units, lexicon, self.word_cost)
        self._partial_frames = round(self.partial_ms * source.rate_hz / 1000)
        return Format("results", 0.0, detail=words)

    def _added_words(self) -> Lexicon:
        """The words of `lexicon`. Only those that will be used need be in the model's phones."""
        if self.lexicon is None:
            return {}
        wanted = {word.lower() for word in self.words}
        try:
            return read_lexicon(self.lexicon, self._units.columns, wanted)
        except InputError as error:
            raise ParameterError({"lexicon": str(error)}) from error

    def _grammar(self, words: Sequence[str]) -> acceptor.Acceptor:
        if self.length:
            cost = _CTC_MISCOUNT_COST if self._units.ctc else _HMM_MISCOUNT_COST
            return acceptor.counted_words(words, self.length, cost)
        if not self.bigram_weight:
            return acceptor.word_loop(words)
        sentences = self._units.sentences
        if self.sentences:
            lines = read_text(self.sentences, _MAX_SENTENCE_BYTES).lower().split("\n")
            sentences = [line.split() for line in lines if line.strip()]
        if not sentences:
            raise ParameterError({"sentences": "is needed, as this model keeps no transcripts"})
        return acceptor.bigram(words, sentences, self.bigram_weight)

    def accept(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Start):
            self._start_s = message.time_s
            self._search = Viterbi(self._trellis, self.beam)
            self._scores: list[Array] = []
            self._last_guess: list[int] = []
            return []
        if isinstance(message, Block):
            return self._advance(message.data)
        if isinstance(message, End):
            result = self._result(self._search.best() or [], message.time_s, final=True)
            self._scores = []
            return [result]
        return [message]

    def _advance(self, scores: Array) -> list[Result]:
        """Partial results fall on fixed frames, so that they do not depend on the blocks."""
        search, every, partials = self._search, self._partial_frames, []
        while len(scores):
            count = every - search.frames % every if every else len(scores)
            self._scores.append(scores[:count])
            search.advance(scores[:count])
            scores = scores[count:]
            if every and search.frames % every == 0:
                segments = search.best(final=False) or []
                guess = [segment.chain for segment in segments]
                if guess != self._last_guess:
                    self._last_guess = guess
                    partials.append(self._result(segments, self._time_s(search.frames), False))
        return [result for result in partials if result.words]

    def _result(self, segments: list[Segment], end_s: float, final: bool) -> Result:
        names = [self._trellis.chain_words[segment.chain] for segment in segments]
        if self._vocabulary.isdisjoint(names):
            return Result((), self._start_s, end_s, 0.0, final)
        self._scores = [np.concatenate(self._scores, dtype=np.float32)]
        borders = [
            0,
            *((a.stop + b.first) // 2 for a, b in pairwise(segments)),
            self._search.frames,
        ]
        words, total_doubt = [], 0.0
        for name, segment, (first, stop) in zip(names, segments, pairwise(borders), strict=True):
            # With CTC a word answers for the gaps beside it too: the G of "go" counts against "oh".
            judged = slice(first, stop) if self._units.ctc else slice(segment.first, segment.stop)
            columns = self._trellis.chain_columns(segment.chain)
            doubt = -log_support(self._scores[0][judged], columns, self._units.ctc)
            total_doubt += doubt
            if name in self._vocabulary:
                margin = _CTC_MARGIN_S * self._rate_hz * self._units.ctc
                frames = max(segment.first - margin, first), min(segment.stop + margin, stop)
                start_s, stop_s = (min(self._time_s(frame), end_s) for frame in frames)
                words.append(Word(name, start_s, stop_s, _confidence(doubt)))
        confidence = _confidence(total_doubt / len(words))
        accepted = tuple(word for word in words if word.confidence >= self.word_threshold)
        if confidence < self.threshold or (final and self.length not in (None, len(accepted))):
            accepted = ()
        return Result(accepted, self._start_s, end_s, confidence, final)

    def _time_s(self, frame: float) -> float:
        return round(self._start_s + frame / self._rate_hz, 2)


def _confidence(doubt: float) -> float:
    return round(exp(-max(doubt, 0.0) / _CONFIDENCE_SCALE), 2)
