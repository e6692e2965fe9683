"""The search through one utterance, with the times of its words and the evidence for them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from thinwire.stages.messages import Array
from thinwire.stages.recognition.decoder.confidence import log_support
from thinwire.stages.recognition.decoder.trellis import Trellis
from thinwire.stages.recognition.decoder.viterbi import Segment, Viterbi

_CTC_MARGIN_S = 0.08  # CTC marks a phone at one frame, so a word is wider than its marks.


class ScoredWord(NamedTuple):
    """A word on a path, with its times in seconds from the start of the stream."""

    text: str
    start_s: float
    end_s: float
    log_support: float
    states: int


class UtteranceSearch:
    """Keeps the scores as it searches them, so that the words found can be judged."""

    def __init__(
        self,
        trellis: Trellis,
        beam: float,
        rate_hz: float,
        start_s: float,
        n_best: int = 1,
        blank_cost: float = 0.0,
    ) -> None:
        """`blank_cost` is paid for each frame of CTC's blank, in the search but not the judging."""
        self._blank_cost = blank_cost if trellis.ctc else 0.0
        self.viterbi, self.start_s = Viterbi(trellis, beam, n_best), start_s
        self._trellis, self._rate_hz = trellis, rate_hz
        self._scores: list[Array] = []
        self._last_guess: list[int] = []

    @property
    def now_s(self) -> float:
        """The time at which the scores so far end."""
        return self._time_s(self.viterbi.frames)

    def advance(self, scores: Array, guess_every_ms: int) -> Iterator[list[Segment]]:
        """Take rows of scores, and give the best path so far whenever its words have changed.

        It looks at fixed frames, so that the guesses do not depend on the blocks.
        """
        viterbi, every = self.viterbi, round(guess_every_ms * self._rate_hz / 1000)
        while len(scores):
            count = every - viterbi.frames % every if every else len(scores)
            self._scores.append(scores[:count])
            viterbi.advance(self._with_blank_cost(scores[:count]))
            scores = scores[count:]
            if every and viterbi.frames % every == 0:
                segments = viterbi.best(final=False) or []
                if (guess := [segment.chain for segment in segments]) != self._last_guess:
                    self._last_guess = guess
                    yield segments

    def judge(
        self, segments: Sequence[Segment], end_s: float, more_follows: bool = False
    ) -> list[ScoredWord]:
        """The words of a path. None of them ends after `end_s`.

        The frames after the last word count against it, unless `more_follows`.
        """
        if not segments:
            return []
        trellis, ctc, words = self._trellis, self._trellis.ctc, []
        self._scores = [np.concatenate(self._scores, dtype=np.float32)]
        middles = ((one.stop + other.first) // 2 for one, other in pairwise(segments))
        borders = 0, *middles, segments[-1].stop if more_follows else self.viterbi.frames
        margin = _CTC_MARGIN_S * self._rate_hz * ctc
        for segment, (first, stop) in zip(segments, pairwise(borders), strict=True):
            # With CTC half of each gap is scored too, so that the G of "go" counts against "oh".
            judged = slice(first, stop) if ctc else slice(segment.first, segment.stop)
            columns = trellis.chain_columns(segment.chain)
            support = log_support(self._scores[0][judged], columns, ctc)
            start_s = min(self._time_s(max(segment.first - margin, first)), end_s)
            stop_s = min(self._time_s(min(segment.stop + margin, stop)), end_s)
            text = trellis.chain_words[segment.chain]
            words.append(ScoredWord(text, start_s, stop_s, support, len(columns)))
        return words

    def _with_blank_cost(self, scores: Array) -> Array:
        if self._blank_cost:
            scores = scores.copy()
            scores[:, 0] -= self._blank_cost
        return scores

    def _time_s(self, frame: float) -> float:
        return round(self.start_s + frame / self._rate_hz, 2)
