"""From an acoustic model's scores to words."""

from collections.abc import Sequence
from pathlib import Path

from thinwire.stages.errors import InputError, ParameterError
from thinwire.stages.files import read_text
from thinwire.stages.messages import Block, End, Format, Message, Result, Start, Word
from thinwire.stages.parameters import param
from thinwire.stages.recognition.decoder import acceptor
from thinwire.stages.recognition.decoder.confidence import confidence_of
from thinwire.stages.recognition.decoder.trellis import build_trellis
from thinwire.stages.recognition.decoder.utterance_search import UtteranceSearch
from thinwire.stages.recognition.decoder.viterbi import Segment
from thinwire.stages.recognition.lexicon import Lexicon, lacking_words, read_lexicon
from thinwire.stages.recognition.units import Units
from thinwire.stages.stage import Stage

_MAX_SENTENCE_BYTES = 50_000_000
# Another number of words than `length` is believed only if it fits better by this much. An HMM
# counts the same evidence in frame after frame, so its scores are far larger than CTC's.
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
        if not isinstance(source.detail, Units):  # The acoustic model is not trained yet.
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
            self._search = UtteranceSearch(self._trellis, self.beam, self._rate_hz, message.time_s)
            return []
        if isinstance(message, Block):
            paths = self._search.advance(message.data, self.partial_ms * self.partials_wanted)
            partials = (self._result(path, self._search.now_s, final=False) for path in paths)
            return [partial for partial in partials if partial.words]
        if isinstance(message, End):
            result = self._result(self._search.viterbi.best() or [], message.time_s, final=True)
            del self._search
            return [result]
        return [message]

    def _result(self, path: list[Segment], end_s: float, final: bool) -> Result:
        scored, start_s = self._search.score_words(path, end_s), self._search.start_s
        words = [
            Word(word.text, word.start_s, word.end_s, confidence_of(word.log_support))
            for word in scored
            if word.text in self._vocabulary
        ]
        if not words:
            return Result((), start_s, end_s, 0.0, final)
        confidence = confidence_of(sum(word.log_support for word in scored) / len(words))
        accepted = tuple(word for word in words if word.confidence >= self.word_threshold)
        if confidence < self.threshold or (final and self.length not in (None, len(accepted))):
            accepted = ()
        return Result(accepted, start_s, end_s, confidence, final)
