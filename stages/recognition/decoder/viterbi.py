"""Viterbi beam search through one utterance, a block of frames at a time.

An acoustic model gives each frame a score for each sound that it knows. A trellis says in which
orders those sounds make sentences. The Viterbi search finds the path through the trellis, one state
for each frame, with the lowest total cost. Recognition searches a trellis of all that may be said.
Forced alignment searches a trellis of one known transcript, to learn when each sound occurs.

This module owns the memory of a search and reads the results from it. `token_passing` explains and
does the work of each frame.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array
from thinwire.stages.recognition.decoder.acceptor import word_slots
from thinwire.stages.recognition.decoder.token_passing import (
    START_TOKEN,
    TOKEN,
    Buffers,
    Counts,
    Options,
    pass_tokens,
)
from thinwire.stages.recognition.decoder.trellis import Trellis, build_trellis
from thinwire.stages.recognition.units import Units

_FIRST_CAPACITY = 512
_NO_TRACE = np.zeros((0, 0), np.int32)


class Segment(NamedTuple):
    """A word on a path: its arc, its first frame and the frame after its last."""

    arc: int
    first: int
    stop: int


class Viterbi:
    """The search through one utterance, for its `n_best` sentences."""

    def __init__(self, trellis: Trellis, beam: float, n_best: int = 1) -> None:
        self._trellis, self._options = trellis, Options(float(beam), n_best, trellis.ctc)
        self._buffers = Buffers(
            state_tokens=np.empty(_FIRST_CAPACITY, TOKEN),
            node_tokens=np.empty(_FIRST_CAPACITY, TOKEN),
            next_tokens=np.empty(_FIRST_CAPACITY, TOKEN),
            state_index=np.zeros(len(trellis.state_parent), np.int32),
            node_index=np.zeros(len(trellis.final_costs), np.int32),
            backpointers=np.empty((2 * _FIRST_CAPACITY, 4), np.int32),
        )
        self._buffers.node_tokens[0] = START_TOKEN
        self._counts = Counts(frames=0, state_tokens=0, node_tokens=1, backpointers=0)

    @property
    def frames(self) -> int:
        """How many frames have been searched."""
        return self._counts.frames

    def advance(self, scores: Array, trace: Array = _NO_TRACE) -> None:
        """Take rows of log scores. `trace`, if given, gets each state's predecessor by frame."""
        scores = np.ascontiguousarray(scores, np.float32)
        while len(scores):
            before = self._counts
            self._counts = pass_tokens(
                scores, self._trellis.arrays, self._options, self._buffers, before, trace
            )
            if (done := self._counts.frames - before.frames) == len(scores):
                return
            scores = scores[done:]
            self._make_room()

    def best(self, final: bool = True) -> list[Segment] | None:
        """The words of the best path; a `final` one must end a sentence, and there may be none."""
        tokens = self._buffers.node_tokens[: self._counts.node_tokens]
        if final:
            return next(iter(self.sentences()), None)
        return (
            self._segments(tokens["backpointer"][tokens["cost"].argmin()]) if len(tokens) else None
        )

    def sentences(self) -> list[list[Segment]]:
        """The best paths that end a sentence, best first. No two have the same words."""
        rows: dict[int, int] = {}
        for words_hash, row in self._final_tokens()[["words_hash", "backpointer"]].tolist():
            rows.setdefault(words_hash, row)
        return [self._segments(row) for row in list(rows.values())[: self._options.n_best]]

    def best_states(self, trace: Array) -> Array | None:
        """The state of the best final path at each frame, from the trace of all the frames."""
        tokens = self._final_tokens()
        return (
            _trace_back(trace, int(tokens["previous_state"][0]))
            if len(tokens) and self.frames
            else None
        )

    def _final_tokens(self) -> Array:
        tokens = self._buffers.node_tokens[: self._counts.node_tokens]
        costs = tokens["cost"] + self._trellis.final_costs[tokens["position"]]
        return tokens[np.lexsort((tokens["position"], costs))[: np.count_nonzero(costs < np.inf)]]

    def _segments(self, row: int) -> list[Segment]:
        segments = []
        while row >= 0:
            row, *segment = self._buffers.backpointers[row].tolist()
            segments.append(Segment(*segment))
        return segments[::-1]

    def _make_room(self) -> None:
        buffers = self._buffers
        if self._counts.backpointers + len(buffers.state_tokens) > len(buffers.backpointers):
            self._buffers = buffers._replace(backpointers=_doubled(buffers.backpointers))
        else:
            self._buffers = buffers._replace(
                state_tokens=_doubled(buffers.state_tokens),
                node_tokens=_doubled(buffers.node_tokens),
                next_tokens=_doubled(buffers.next_tokens),
            )


def transcript_trellis(units: Units, words: Sequence[str]) -> Trellis:
    """The trellis of exactly these words, with optional silence around each."""
    return build_trellis(word_slots([[word] for word in words]), units, units.lexicon, 0.0)


def align(trellis: Trellis, scores: Array) -> Array | None:
    """The column of the best path at each frame, or None if the frames are too few for it."""
    search = Viterbi(trellis, np.inf)
    trace = np.empty((len(scores), len(trellis.arrays.state_column)), np.int32)
    search.advance(scores, trace)
    states = search.best_states(trace)
    return None if states is None else trellis.arrays.state_column[states]


def _doubled(rows: Array) -> Array:
    larger = np.empty((2 * len(rows), *rows.shape[1:]), rows.dtype)
    larger[: len(rows)] = rows
    return larger


@compiled
def _trace_back(trace: Array, state: int) -> Array:
    states = np.empty(len(trace), np.int64)
    for frame in range(len(trace) - 1, -1, -1):
        states[frame] = state
        state = trace[frame, state]
    return states
