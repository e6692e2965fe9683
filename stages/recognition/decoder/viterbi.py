"""Viterbi beam search by token passing, a block of frames at a time.

Only states and nodes that hold a token are visited. Each keeps its best few tokens that differ in
their words, which makes the n best sentences exact within the beam.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array
from thinwire.stages.recognition.decoder.acceptor import word_slots
from thinwire.stages.recognition.decoder.trellis import SILENCE, Trellis, build_trellis
from thinwire.stages.recognition.units import Units

_TOKEN = np.dtype(
    [
        ("cost", np.float64),
        ("words", np.int64),  # a hash of the words so far
        ("place", np.int32),  # its state or node
        ("rival", np.int32),  # the next token in the same place, or -1
        ("history", np.int32),  # the row of its last word, or -1
        ("entered", np.int32),  # the frame at which its chain began
        ("origin", np.int32),  # the state from which it came
        ("chain", np.int32),  # at a node, the chain by which it came
    ],
    align=True,
)
_HASH_FACTOR = 6364136223846793005
_FIRST_CAPACITY = 512
_NO_TRACE = np.zeros((0, 0), np.int32)


class Segment(NamedTuple):
    """A word on a path: its chain, its first frame and the frame after its last."""

    chain: int
    first: int
    stop: int


class Viterbi:
    """The search through one utterance, for its `n_best` sentences."""

    def __init__(self, trellis: Trellis, beam: float, n_best: int = 1) -> None:
        self._trellis, self._beam, self._n_best = trellis, float(beam), n_best
        self.frames = 0
        # The tokens in states, those at nodes, and room for the next frame's.
        self._tokens = [np.empty(_FIRST_CAPACITY, _TOKEN) for _ in range(3)]
        self._tokens[1][0] = (0.0, 0, 0, -1, -1, 0, -1, -1)
        self._in_states, self._at_nodes = 0, 1
        # Where in its list a state's or a node's token is. Stale entries are harmless.
        self._state_index = np.zeros(len(trellis.state_parent), np.int32)
        self._node_index = np.zeros(len(trellis.final_costs), np.int32)
        # Rows of (earlier row or -1, chain, first frame, stop frame).
        self._history = np.empty((2 * _FIRST_CAPACITY, 4), np.int32)
        self._history_used = 0

    def advance(self, scores: Array, trace: Array = _NO_TRACE) -> None:
        """Take rows of log scores. `trace`, if given, gets each state's predecessor by frame."""
        scores = np.ascontiguousarray(scores, np.float32)
        while len(scores):
            done, self._in_states, self._at_nodes, self._history_used = _advance(
                scores,
                self.frames,
                self._beam,
                self._n_best,
                self._trellis.ctc,
                *self._trellis.arrays,
                self._tokens[0],
                self._tokens[1],
                self._tokens[2],
                self._in_states,
                self._at_nodes,
                self._state_index,
                self._node_index,
                self._history,
                self._history_used,
                trace,
            )
            self.frames += done
            if len(scores := scores[done:]):
                self._make_room()

    def best(self, final: bool = True) -> list[Segment] | None:
        """The words of the best path; a `final` one must end a sentence, and there may be none."""
        tokens = self._tokens[1][: self._at_nodes]
        if final:
            return next(iter(self.sentences()), None)
        return self._segments(tokens["history"][tokens["cost"].argmin()]) if len(tokens) else None

    def sentences(self) -> list[list[Segment]]:
        """The best paths that end a sentence, best first. No two have the same words."""
        rows: dict[int, int] = {}
        for words, history in self._final_tokens()[["words", "history"]].tolist():
            rows.setdefault(words, history)
        return [self._segments(row) for row in list(rows.values())[: self._n_best]]

    def best_states(self, trace: Array) -> Array | None:
        """The state of the best final path at each frame, from the trace of all the frames."""
        tokens = self._final_tokens()
        return _trace_back(trace, int(tokens["origin"][0])) if len(tokens) and self.frames else None

    def _final_tokens(self) -> Array:
        tokens = self._tokens[1][: self._at_nodes]
        costs = tokens["cost"] + self._trellis.final_costs[tokens["place"]]
        return tokens[np.lexsort((tokens["place"], costs))[: np.count_nonzero(costs < np.inf)]]

    def _segments(self, row: int) -> list[Segment]:
        segments = []
        while row >= 0:
            row, *segment = self._history[row].tolist()
            segments.append(Segment(*segment))
        return segments[::-1]

    def _make_room(self) -> None:
        capacity = len(self._tokens[0])
        if self._history_used + capacity > len(self._history):
            self._history = _doubled(self._history)
        else:
            self._tokens = [_doubled(tokens) for tokens in self._tokens]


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


@compiled
def _advance(
    scores: Array,
    first_frame: int,
    beam: float,
    n_best: int,
    ctc: bool,
    column_stay_cost: Array,
    column_leave_cost: Array,
    state_column: Array,
    state_first_child: Array,
    state_first_chain: Array,
    chain_target: Array,
    chain_label: Array,
    chain_end_cost: Array,
    node_backoff_cost: Array,
    node_first_entry: Array,
    entry_first_state: Array,
    entry_stop_state: Array,
    entry_cost: Array,
    tokens: Array,
    node_tokens: Array,
    fresh: Array,
    in_states: int,
    at_nodes: int,
    state_index: Array,
    node_index: Array,
    history: Array,
    history_used: int,
    trace: Array,
) -> tuple[int, int, int, int]:
    """Give the frames done and the new counts. It stops before a frame that might not fit."""
    # The arrays are passed one by one because numba takes longer to unpack a named tuple, and
    # `offer` is a closure because numba inlines those.
    capacity = len(tokens)

    def offer(into: Array, index: Array, count: int, place: int, cost: float, source: Any) -> int:
        """Pass a token to a place if it is among the best there, and give the new count."""
        head: Any = np.int64(index[np.uint32(place)])
        row = head
        if head >= count or into[np.uint32(head)].place != place:
            head, held = np.int64(-1), 0
        elif n_best == 1:
            held = 1
        else:
            row, held = _token_to_beat(into, head, source.words, n_best)
        if held < n_best and count < capacity:
            row, count = count, count + 1
            token = into[np.uint32(row)]
            token.place, token.rival = place, head
            index[np.uint32(place)] = row
        elif held < n_best:
            return count
        token = into[np.uint32(row)]
        if held < n_best or cost < token.cost:
            token.cost, token.words, token.history = cost, source.words, source.history
            token.entered, token.origin, token.chain = source.entered, source.origin, source.chain
        return count

    for step in range(len(scores)):
        if history_used + capacity > len(history):
            return step, in_states, at_nodes, history_used
        frame, count, lowest = first_frame + step, 0, np.inf
        for n in range(at_nodes):
            token = node_tokens[n]
            token.entered = frame
            cost = token.cost + node_backoff_cost[token.place]
            if cost < np.inf:
                last = len(node_index) - 1
                at_nodes = offer(node_tokens, node_index, at_nodes, last, cost, token)

        # Of paths that tie, the first to be offered wins: one that stays, then one that moves on.
        for n in range(in_states):
            token = tokens[n]
            column = state_column[token.place]
            cost = token.cost + column_stay_cost[column] - scores[step, column]
            if cost <= lowest + beam:
                lowest = min(lowest, cost)
                count = offer(fresh, state_index, count, token.place, cost, token)
        for n in range(in_states):
            token = tokens[n]
            column = state_column[token.place]
            leaving = token.cost + column_leave_cost[column]
            first, stop = state_first_child[token.place], state_first_child[token.place + 1]
            while first < stop:
                for state in range(first, stop):
                    cost = leaving - scores[step, state_column[state]]
                    if cost <= lowest + beam and not (ctc and state_column[state] == column):
                        lowest = min(lowest, cost)
                        count = offer(fresh, state_index, count, state, cost, token)
                if not ctc or state_column[first]:
                    break
                # A phone's one child is a blank, which may be skipped on the way to another phone.
                first, stop = state_first_child[first], state_first_child[first + 1]
        for n in range(at_nodes):
            token = node_tokens[n]
            for entry in range(node_first_entry[token.place], node_first_entry[token.place + 1]):
                for state in range(entry_first_state[entry], entry_stop_state[entry]):
                    cost = token.cost + entry_cost[entry] - scores[step, state_column[state]]
                    if cost <= lowest + beam:
                        lowest = min(lowest, cost)
                        count = offer(fresh, state_index, count, state, cost, token)

        arrivals = n_best  # This leaves room for the tokens that back off.
        for n in range(count):
            arrivals += state_first_chain[fresh[n].place + 1] - state_first_chain[fresh[n].place]
        if max(count, at_nodes, arrivals) >= capacity:
            return step, in_states, at_nodes, history_used

        in_states = at_nodes = 0
        for n in range(count):
            if not fresh[n].cost - lowest <= beam:  # NaN goes too
                continue
            tokens[in_states] = fresh[n]
            token, spare, in_states = tokens[in_states], fresh[n], in_states + 1
            state = token.place
            if len(trace):
                trace[frame, state] = token.origin
            token.cost, token.origin, spare.origin = token.cost - lowest, state, state
            for chain in range(state_first_chain[state], state_first_chain[state + 1]):
                spare.chain, spare.words = chain, token.words
                if chain_label[chain] > 0:
                    spare.words = (token.words ^ (token.words >> 32)) * _HASH_FACTOR
                    spare.words += chain_label[chain]
                cost = token.cost + column_leave_cost[state_column[state]] + chain_end_cost[chain]
                node = chain_target[chain]
                at_nodes = offer(node_tokens, node_index, at_nodes, node, cost, spare)
        for n in range(at_nodes):
            token = node_tokens[n]
            if chain_label[token.chain] != SILENCE:
                history[history_used, 0], history[history_used, 1] = token.history, token.chain
                history[history_used, 2], history[history_used, 3] = token.entered, frame + 1
                token.history, history_used = history_used, history_used + 1
    return len(scores), in_states, at_nodes, history_used


@compiled
def _token_to_beat(tokens: Array, head: int, words: int, n_best: int) -> tuple[int, int]:
    """The worst token of a place and their number, or the one with these words and `n_best`."""
    worst, row, held = head, head, 0
    while row >= 0:
        if tokens[row].words == words:
            return row, n_best
        if tokens[row].cost > tokens[worst].cost:
            worst = row
        row, held = tokens[row].rival, held + 1
    return worst, held
