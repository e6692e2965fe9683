"""Viterbi beam search by token passing, a block of frames at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array
from thinwire.stages.recognition.decoder.grammar import word_slots
from thinwire.stages.recognition.decoder.trellis import Trellis, build_trellis
from thinwire.stages.recognition.units import Units

_NO_TRACE = np.zeros((0, 0), np.int32)


class Segment(NamedTuple):
    """A word on a path: its chain, its first frame and the frame after its last."""

    chain: int
    first: int
    stop: int


class Viterbi:
    """The search through one utterance."""

    def __init__(self, trellis: Trellis, beam: float) -> None:
        self._trellis, self._beam = trellis, float(beam)
        states, nodes = len(trellis.arrays.state_column), len(trellis.final_costs)
        self.frames = 0
        # A state's token: its cost, then (word history, frame at which its chain was entered).
        self._state_costs = np.full(states, np.inf)
        self._state_paths = np.zeros((states, 2), np.int32)
        # A node's token: its cost, then (word history, state from which it came).
        self._node_costs = np.full(nodes, np.inf)
        self._node_costs[0] = 0.0
        self._node_paths = np.full((nodes, 2), -1, np.int32)
        self._chain_alive = np.zeros(len(trellis.chain_words), bool)
        # Rows of (earlier row or -1, chain, first frame, stop frame).
        self._history = np.empty((64, 4), np.int32)
        self._history_used = 0

    def advance(self, scores: Array, trace: Array = _NO_TRACE) -> None:
        """Take rows of log scores. `trace`, if given, gets each state's predecessor by frame."""
        needed = self._history_used + len(scores) * len(self._node_costs)
        if needed > len(self._history):
            self._history = np.resize(self._history, (2 * needed, 4))
        self._history_used = _advance(
            np.ascontiguousarray(scores, np.float32),
            self.frames,
            self._beam,
            *self._trellis.arrays,
            self._state_costs,
            self._state_paths,
            self._node_costs,
            self._node_paths,
            self._chain_alive,
            self._history,
            self._history_used,
            trace,
        )
        self.frames += len(scores)

    def best(self, final: bool = True) -> list[Segment] | None:
        """The words of the best path; a `final` one must end a sentence, and there may be none."""
        node = self._best_node(final)
        if node is None:
            return None
        segments, row = [], int(self._node_paths[node, 0])
        while row >= 0:
            row, *segment = self._history[row].tolist()
            segments.append(Segment(*segment))
        return segments[::-1]

    def last_state(self) -> int | None:
        """The state in which the best final path ends."""
        node = self._best_node(final=True)
        return None if node is None or not self.frames else int(self._node_paths[node, 1])

    def _best_node(self, final: bool) -> int | None:
        costs = self._node_costs + self._trellis.final_costs if final else self._node_costs
        node = int(costs.argmin())
        return node if costs[node] < np.inf else None


def transcript_trellis(units: Units, words: Sequence[str]) -> Trellis:
    """The trellis of exactly these words, with optional silence around each."""
    return build_trellis(word_slots([[word] for word in words]), units, units.lexicon, 0.0)


def align(trellis: Trellis, scores: Array) -> Array | None:
    """The column of the best path at each frame, or None if the frames are too few for it."""
    search = Viterbi(trellis, np.inf)
    trace = np.empty((len(scores), len(trellis.arrays.state_column)), np.int32)
    search.advance(scores, trace)
    state = search.last_state()
    return None if state is None else trellis.arrays.state_column[_trace_back(trace, state)]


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
    state_column: Array,
    state_stay_cost: Array,
    state_leave_cost: Array,
    state_may_skip_to: Array,
    chain_first_state: Array,
    chain_target: Array,
    chain_is_word: Array,
    node_first_arc: Array,
    node_backoff_cost: Array,
    arc_chain: Array,
    arc_cost: Array,
    costs: Array,
    paths: Array,
    node_costs: Array,
    node_paths: Array,
    chain_alive: Array,
    history: Array,
    history_used: int,
    trace: Array,
) -> int:
    # The arrays are passed one by one because numba takes longer to unpack a named tuple.
    chains, nodes = len(chain_target), len(node_costs)
    entry_costs, entry_nodes = np.empty(chains), np.empty(chains, np.int64)
    arrivals = np.empty(nodes, np.int64)
    for row in range(len(scores)):
        frame = first_frame + row
        _back_off(node_backoff_cost, node_costs, node_paths)
        entry_costs[:] = np.inf
        for node in range(nodes):
            if node_costs[node] < np.inf:
                for arc in range(node_first_arc[node], node_first_arc[node + 1]):
                    cost = node_costs[node] + arc_cost[arc]
                    if cost < entry_costs[arc_chain[arc]]:
                        entry_costs[arc_chain[arc]], entry_nodes[arc_chain[arc]] = cost, node

        lowest = np.inf
        for chain in range(chains):
            if not chain_alive[chain] and entry_costs[chain] > beam:
                continue
            chain_alive[chain], first = True, chain_first_state[chain]
            # Backwards, so that each state reads its predecessors before they are overwritten.
            for state in range(chain_first_state[chain + 1] - 1, first - 1, -1):
                cost, origin = costs[state] + state_stay_cost[state], state
                if state > first and costs[state - 1] + state_leave_cost[state - 1] < cost:
                    cost, origin = costs[state - 1] + state_leave_cost[state - 1], state - 1
                if state_may_skip_to[state] and costs[state - 2] < cost:
                    cost, origin = costs[state - 2], state - 2
                if state == first and entry_costs[chain] < cost:
                    cost, origin = entry_costs[chain], node_paths[entry_nodes[chain], 1]
                    paths[state, 0], paths[state, 1] = node_paths[entry_nodes[chain], 0], frame
                else:
                    paths[state, 0], paths[state, 1] = paths[origin, 0], paths[origin, 1]
                costs[state] = cost - scores[row, state_column[state]]
                lowest = min(lowest, costs[state])
                if len(trace):
                    trace[row, state] = origin

        node_costs[:] = np.inf
        for chain in range(chains):
            if not chain_alive[chain]:
                continue
            chain_alive[chain], last = False, chain_first_state[chain + 1] - 1
            for state in range(chain_first_state[chain], last + 1):
                costs[state] -= lowest
                if costs[state] <= beam:
                    chain_alive[chain] = True
                else:
                    costs[state] = np.inf
            cost, target = costs[last] + state_leave_cost[last], chain_target[chain]
            if cost < node_costs[target]:
                node_costs[target], arrivals[target] = cost, chain

        for node in range(nodes):
            if node_costs[node] < np.inf:
                last = chain_first_state[arrivals[node] + 1] - 1
                node_paths[node, 0], node_paths[node, 1] = paths[last, 0], last
                if chain_is_word[arrivals[node]]:
                    record = history[history_used]
                    record[0], record[1] = paths[last, 0], arrivals[node]
                    record[2], record[3] = paths[last, 1], frame + 1
                    node_paths[node, 0] = history_used
                    history_used += 1
    return history_used


@compiled
def _back_off(backoff_costs: Array, node_costs: Array, node_paths: Array) -> None:
    for node in range(len(node_costs) - 1):
        if node_costs[node] + backoff_costs[node] < node_costs[-1]:
            node_costs[-1] = node_costs[node] + backoff_costs[node]
            node_paths[-1, 0], node_paths[-1, 1] = node_paths[node, 0], node_paths[node, 1]
