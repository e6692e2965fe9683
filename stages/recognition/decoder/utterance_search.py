"""The search through one utterance, with the times of its words and the evidence for them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from thinwire.stages.messages import Array
from thinwire.stages.recognition.decoder.confidence import log_support
from thinwire.stages.recognition.decoder.trellis import Trellis
from thinwire.stages.recognition.decoder.viterbi import Segment, Viterbi

# A CTC model gives each phone a peak of about one frame, so a word lasts longer than its peaks.
_CTC_MARGIN_S = 0.08


class ScoredWord(NamedTuple):
    """A word on a path, with its times in seconds from the start of the stream."""

    text: str
    start_s: float
    end_s: float
    log_support: float
    states: int


class UtteranceSearch:
    """Keeps the scores as it searches them, so that each word found can be given a confidence."""

    def __init__(
        self,
        trellis: Trellis,
        beam: float,
        rate_hz: float,
        start_s: float,
        n_best: int = 1,
        blank_cost: float = 0.0,
    ) -> None:
        """The search pays `blank_cost` for each frame of CTC's blank, but confidences do not."""
        self._blank_cost = blank_cost if trellis.ctc else 0.0
        self.viterbi, self.start_s = Viterbi(trellis, beam, n_best), start_s
        self._trellis, self._rate_hz = trellis, rate_hz
        self._scores: list[Array] = []
        self._last_partial_arcs: list[int] = []

    @property
    def now_s(self) -> float:
        """The time at which the scores so far end."""
        return self._time_s(self.viterbi.frames)

    def advance(self, scores: Array, partial_every_ms: int) -> Iterator[list[Segment]]:
        """Take rows of scores, and give the best path so far whenever its words have changed.

        It checks at fixed frames, so that partial results do not depend on the size of the blocks.
        """
        viterbi, every = self.viterbi, round(partial_every_ms * self._rate_hz / 1000)
        while len(scores):
            count = every - viterbi.frames % every if every else len(scores)
            self._scores.append(scores[:count])
            viterbi.advance(self._with_blank_cost(scores[:count]))
            scores = scores[count:]
            if every and viterbi.frames % every == 0:
                segments = viterbi.best(final=False) or []
                if (arcs := [segment.arc for segment in segments]) != self._last_partial_arcs:
                    self._last_partial_arcs = arcs
                    yield segments

    def score_words(
        self, segments: Sequence[Segment], end_s: float, more_follows: bool = False
    ) -> list[ScoredWord]:
        """The words of a path, with their times and support. None of them ends after `end_s`.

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
            # With CTC, half of the gap on each side is scored too. If "go" was said and "oh" was
            # found, the G then lowers the confidence of "oh".
            frames = slice(first, stop) if ctc else slice(segment.first, segment.stop)
            columns = trellis.arc_columns(segment.arc)
            support = log_support(self._scores[0][frames], columns, ctc)
            start_s = min(self._time_s(max(segment.first - margin, first)), end_s)
            stop_s = min(self._time_s(min(segment.stop + margin, stop)), end_s)
            text = trellis.arc_words[segment.arc]
            words.append(ScoredWord(text, start_s, stop_s, support, len(columns)))
        return words

    def _with_blank_cost(self, scores: Array) -> Array:
        if self._blank_cost:
            scores = scores.copy()
            scores[:, 0] -= self._blank_cost
        return scores

    def _time_s(self, frame: float) -> float:
        return round(self.start_s + frame / self._rate_hz, 2)
