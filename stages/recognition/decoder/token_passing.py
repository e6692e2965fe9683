"""The inner loop of the Viterbi search: passing tokens through a trellis, frame by frame.

A token stands for one path through the trellis up to the present frame, and holds that path's
cost. For each frame, every token is copied to each state that it can reach, and pays for that
state's acoustic score. When two tokens reach the same state, their futures are the same, so only
the cheaper one is kept. Then the tokens that cost more than the best one plus the beam are pruned.
Only states that hold a token are visited, so the work does not grow with the size of the trellis.

A token in the last state of an arc is also passed to the node at which that arc ends, and from
there it enters the next arcs. At that moment the word is recorded in a table of backpointers, where
each row names the row of the word before it. Following the rows backwards gives the sentence.

To find the n best sentences, each state and node keeps its n best tokens that differ in their
words. That makes the n best exact within the beam.
"""

from typing import Any, NamedTuple

import numpy as np

from thinwire.stages.compiled import compiled, compiled_helper
from thinwire.stages.messages import Array

SILENCE, FILLER = -1, -2
"""The labels of arcs that are no part of an answer. Words have labels from 1."""

TOKEN = np.dtype(
    [
        ("cost", np.float64),
        ("words_hash", np.int64),  # Tokens with the same words so far have the same hash.
        ("position", np.int32),  # This is the state or the node that holds the token.
        ("next", np.int32),  # This is the next token at the same position, or -1.
        ("backpointer", np.int32),  # This is the row of the last word, or -1.
        ("start_frame", np.int32),  # The token entered its arc at this frame.
        ("previous_state", np.int32),  # The token was in this state at the frame before.
        ("arc", np.int32),  # A token at a node arrived by this arc.
    ],
    align=True,
)
START_TOKEN = (0.0, 0, 0, -1, -1, 0, -1, -1)
"""Every search begins with this token, which is at node 0 and has no words."""

_HASH_FACTOR = 6364136223846793005


class TrellisArrays(NamedTuple):
    """The trellis as flat arrays, which compiled code can read.

    Each name begins with what indexes the array. The arrays with `first` in their names give
    ranges. For example, the children of state `s` are the states from `state_first_child[s]` up to,
    but not including, `state_first_child[s + 1]`.

    The `trellis` module builds this. It is defined here because numba renews its cache only when
    this file changes, and would otherwise go on using an old order of the fields.
    """

    column_stay_cost: Array
    column_leave_cost: Array
    state_column: Array
    state_first_child: Array
    state_first_arc: Array
    """The arcs are sorted by their last state, so those that end in one state are consecutive."""
    arc_target: Array
    arc_label: Array
    arc_end_cost: Array
    node_backoff_cost: Array
    node_first_entry: Array
    entry_first_state: Array
    entry_stop_state: Array
    entry_cost: Array


class Options(NamedTuple):
    """The settings of one search."""

    beam: float
    n_best: int
    ctc: bool


class Buffers(NamedTuple):
    """The memory of one search. The three lists of tokens have the same capacity."""

    state_tokens: Array
    node_tokens: Array
    next_tokens: Array
    """The tokens in states for the next frame, before they are pruned."""
    state_index: Array
    """For each state, the row of its first token in `next_tokens`. Stale entries are harmless."""
    node_index: Array
    """Likewise for each node, in `node_tokens`."""
    backpointers: Array
    """A row for each word that has ended: the row before or -1, its arc, first and stop frames."""


class Counts(NamedTuple):
    """How many frames have been searched, and how many rows of each buffer are in use."""

    frames: int
    state_tokens: int
    node_tokens: int
    backpointers: int


def pass_tokens(
    scores: Array,
    trellis: TrellisArrays,
    options: Options,
    buffers: Buffers,
    counts: Counts,
    trace: Array,
) -> Counts:
    """Search rows of scores, and give the new counts.

    It stops before a frame that might not fit the buffers, so that the caller can enlarge them.
    """
    # numba takes a microsecond longer to receive a named tuple from Python than a plain one.
    return Counts(*_pass_tokens(scores, trellis[:], options[:], buffers[:], counts[:], trace))


@compiled
def _pass_tokens(
    scores: Array, trellis: Any, options: Any, buffers: Any, counts: Any, trace: Array
) -> tuple[int, int, int, int]:
    trellis, options, buffers = TrellisArrays(*trellis), Options(*options), Buffers(*buffers)
    frame, in_states, at_nodes, backpointers = counts
    capacity = len(buffers.state_tokens)
    for step in range(len(scores)):
        if backpointers + capacity > len(buffers.backpointers):
            break
        at_nodes = _back_off(trellis, options, buffers, at_nodes, frame)
        count, lowest = _process_emitting(
            scores[step], trellis, options, buffers, in_states, at_nodes
        )
        arrivals = options.n_best  # This leaves room for the tokens that back off.
        for n in range(count):
            state = buffers.next_tokens[n].position
            arrivals += trellis.state_first_arc[state + 1] - trellis.state_first_arc[state]
        if max(count, at_nodes, arrivals) >= capacity:
            break
        in_states, at_nodes = _prune_and_end_arcs(
            trellis, options, buffers, count, lowest, trace, frame
        )
        frame += 1
        backpointers = _record_words(trellis, buffers, at_nodes, backpointers, frame)
    return frame, in_states, at_nodes, backpointers


@compiled_helper
def _back_off(
    trellis: TrellisArrays, options: Options, buffers: Buffers, count: int, frame: int
) -> int:
    """Pass the tokens at nodes to the bigram's back-off node, and give their new number."""
    tokens, index = buffers.node_tokens, buffers.node_index
    for n in range(count):
        token = tokens[n]
        token.start_frame = frame
        cost = token.cost + trellis.node_backoff_cost[token.position]
        if cost < np.inf:
            count = _add_token(tokens, index, count, len(index) - 1, cost, token, options.n_best)
    return count


@compiled_helper
def _process_emitting(
    scores: Array,
    trellis: TrellisArrays,
    options: Options,
    buffers: Buffers,
    in_states: int,
    at_nodes: int,
) -> tuple[int, float]:
    """Fill `next_tokens` for one frame's scores, and give their number and their lowest cost.

    Of paths that tie, the first to be added wins. That is one that stays in its state, then one
    that moves on within its arc, and then one that enters an arc.
    """
    beam, n_best, ctc = options
    into, index = buffers.next_tokens, buffers.state_index
    columns, first_child = trellis.state_column, trellis.state_first_child
    count, lowest = 0, np.inf
    for n in range(in_states):
        token = buffers.state_tokens[n]
        column = columns[token.position]
        cost = token.cost + trellis.column_stay_cost[column] - scores[column]
        if cost <= lowest + beam:
            lowest = min(lowest, cost)
            count = _add_token(into, index, count, token.position, cost, token, n_best)
    for n in range(in_states):
        token = buffers.state_tokens[n]
        column = columns[token.position]
        leaving = token.cost + trellis.column_leave_cost[column]
        first, stop = first_child[token.position], first_child[token.position + 1]
        while first < stop:
            for state in range(first, stop):
                cost = leaving - scores[columns[state]]
                if cost <= lowest + beam and not (ctc and columns[state] == column):
                    lowest = min(lowest, cost)
                    count = _add_token(into, index, count, state, cost, token, n_best)
            if not ctc or columns[first]:
                break
            # A phone's one child is a blank, which may be skipped on the way to another phone.
            first, stop = first_child[first], first_child[first + 1]
    for n in range(at_nodes):
        token = buffers.node_tokens[n]
        node = token.position
        for entry in range(trellis.node_first_entry[node], trellis.node_first_entry[node + 1]):
            for state in range(trellis.entry_first_state[entry], trellis.entry_stop_state[entry]):
                cost = token.cost + trellis.entry_cost[entry] - scores[columns[state]]
                if cost <= lowest + beam:
                    lowest = min(lowest, cost)
                    count = _add_token(into, index, count, state, cost, token, n_best)
    return count, lowest


@compiled_helper
def _prune_and_end_arcs(
    trellis: TrellisArrays,
    options: Options,
    buffers: Buffers,
    count: int,
    lowest: float,
    trace: Array,
    frame: int,
) -> tuple[int, int]:
    """Keep the next tokens that are within the beam, and pass those that end an arc to its node."""
    into, index = buffers.node_tokens, buffers.node_index
    in_states = at_nodes = 0
    for n in range(count):
        # Once it has been copied, this row serves as the token that leaves for a node.
        leaving = buffers.next_tokens[n]
        if not leaving.cost - lowest <= options.beam:  # This also prunes a cost that is NaN.
            continue
        buffers.state_tokens[in_states] = leaving
        token, state = buffers.state_tokens[in_states], leaving.position
        in_states += 1
        if len(trace):
            trace[frame, state] = token.previous_state
        token.cost -= lowest
        token.previous_state = leaving.previous_state = state
        for arc in range(trellis.state_first_arc[state], trellis.state_first_arc[state + 1]):
            leaving.arc, leaving.words_hash = arc, token.words_hash
            if trellis.arc_label[arc] > 0:
                mixed = (token.words_hash ^ (token.words_hash >> 32)) * _HASH_FACTOR
                leaving.words_hash = mixed + trellis.arc_label[arc]
            leave_cost = trellis.column_leave_cost[trellis.state_column[state]]
            cost = token.cost + leave_cost + trellis.arc_end_cost[arc]
            node = trellis.arc_target[arc]
            at_nodes = _add_token(into, index, at_nodes, node, cost, leaving, options.n_best)
    return in_states, at_nodes


@compiled_helper
def _record_words(
    trellis: TrellisArrays, buffers: Buffers, at_nodes: int, row: int, stop_frame: int
) -> int:
    """Add a backpointer for each word that has just ended, and give the next free row."""
    rows = buffers.backpointers
    for n in range(at_nodes):
        token = buffers.node_tokens[n]
        if trellis.arc_label[token.arc] != SILENCE:
            rows[row, 0], rows[row, 1] = token.backpointer, token.arc
            rows[row, 2], rows[row, 3] = token.start_frame, stop_frame
            token.backpointer, row = row, row + 1
    return row


@compiled_helper
def _add_token(
    into: Array, index: Array, count: int, position: int, cost: float, source: Any, n_best: int
) -> int:
    """Copy a token to a position if it is among the best there, and give the list's new length."""
    # Unsigned indices spare numba's test for a negative one.
    head: Any = np.int64(index[np.uint32(position)])
    row = head
    if head >= count or into[np.uint32(head)].position != position:
        head, held = np.int64(-1), 0
    elif n_best == 1:
        held = 1
    else:
        row, held = _token_to_beat(into, head, source.words_hash, n_best)
    if held < n_best and count < len(into):
        row, count = count, count + 1
        token = into[np.uint32(row)]
        token.position, token.next = position, head
        index[np.uint32(position)] = row
    elif held < n_best:
        return count
    token = into[np.uint32(row)]
    if held < n_best or cost < token.cost:
        token.cost, token.words_hash, token.backpointer = (
            cost,
            source.words_hash,
            source.backpointer,
        )
        token.start_frame, token.previous_state, token.arc = (
            source.start_frame,
            source.previous_state,
            source.arc,
        )
    return count


@compiled_helper
def _token_to_beat(tokens: Array, head: int, words_hash: int, n_best: int) -> tuple[int, int]:
    """The row of the worst token at a position, and how many tokens are there.

    If one of them has the same words, that is the one to beat, and the position counts as full.
    """
    worst, row, held = head, head, 0
    while row >= 0:
        if tokens[row].words_hash == words_hash:
            return row, n_best
        if tokens[row].cost > tokens[worst].cost:
            worst = row
        row, held = tokens[row].next, held + 1
    return worst, held
