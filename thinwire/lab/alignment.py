"""Forced alignment: when each word and phone of a known transcript was spoken."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError, InputError
from thinwire.stages.messages import Array, Block, Start
from thinwire.stages.recognition.decoder.search import Search
from thinwire.stages.recognition.decoder.trellis import Trellis
from thinwire.stages.recognition.decoder.viterbi import Viterbi, transcript_trellis
from thinwire.stages.recognition.lexicon import read_lexicon, require_words
from thinwire.stages.recognition.units import Units

_MOST_CELLS = 200_000_000  # of frames by states, at four bytes each


class Span(NamedTuple):
    """A word or a phone, with times in seconds from the start of the file."""

    label: str
    start: float
    end: float


class Alignment(NamedTuple):
    """What no span covers is silence."""

    words: list[Span]
    phones: list[Span]


def align_file(plan: Plan, path: str | Path, words: Sequence[str]) -> Alignment:
    """Fit a transcript to a recording with the graph's acoustic model."""
    scorer, search = _acoustic_model(plan)
    scores, times_s = _scores_and_times(plan, path, scorer)
    units, words = plan.format_of(scorer).detail, [word.lower() for word in words]
    assert isinstance(units, Units)
    if search.lexicon:
        units = replace(units, lexicon={**units.lexicon, **read_lexicon(search.lexicon)})
    require_words(units.lexicon, words)
    trellis = transcript_trellis(units, words)
    viterbi, states = _best_states(trellis, scores, path)
    step_s = 1 / plan.format_of(scorer).rate_hz

    def span(label: str, own_states: Sequence[int]) -> Span:
        times = times_s[np.isin(states, own_states)].tolist()
        return Span(label, round(times[0], 3), round(times[-1] + step_s, 3))

    alignment = Alignment([], [])
    for arc, _, _ in viterbi.best() or ():
        alignment.words.append(span(trellis.arc_words[arc], trellis.arc_states(arc)))
        alignment.phones.extend(span(*run) for run in _phone_states(trellis, arc, units))
    return alignment


def _acoustic_model(plan: Plan) -> tuple[str, Search]:
    for node in plan.nodes.values():
        if isinstance(stage := plan.connected()[node.id].stage, Search):
            return node.inputs[0], stage
    raise GraphError(f"{plan.spec.name} has no 'search' stage, so it cannot align; try --graph hmm")


def _scores_and_times(plan: Plan, path: str | Path, scorer: str) -> tuple[Array, Array]:
    """The scores of all the file's utterances in a row, and when each frame begins."""
    opened, rate_hz = open_input(plan, path), plan.format_of(scorer).rate_hz
    scores, times_s, clock_s = [], [], 0.0
    for message in opened.pipeline(plan, scorer).run(opened.messages):
        if isinstance(message, Start):
            clock_s = message.time_s
        elif isinstance(message, Block):
            scores.append(message.data)
            times_s.append(clock_s + np.arange(len(message.data)) / rate_hz)
            clock_s += len(message.data) / rate_hz
    if not scores:
        raise InputError(f"{path}: no speech was found")
    return np.concatenate(scores), np.concatenate(times_s)


def _best_states(trellis: Trellis, scores: Array, path: str | Path) -> tuple[Viterbi, Array]:
    shape = len(scores), len(trellis.arrays.state_column)
    if shape[0] * shape[1] > _MOST_CELLS:
        raise InputError(f"{path}: too long to align at once; cut it into pieces of a minute or so")
    search, trace = Viterbi(trellis, np.inf), np.empty(shape, np.int32)
    search.advance(scores, trace)
    if (states := search.best_states(trace)) is None:
        raise InputError(f"{path}: the speech is too short for the transcript")
    return search, states


def _phone_states(trellis: Trellis, arc: int, units: Units) -> Iterator[tuple[str, list[int]]]:
    """Each phone of a word's arc, with its states."""
    columns = [column for column in trellis.arc_columns(arc).tolist() if column]
    spoken = next(p for p in units.lexicon[trellis.arc_words[arc]] if units.spell(p) == columns)
    states, first = trellis.arc_states(arc), 0
    for phone in spoken:
        stop = first + len(units.columns[phone]) + units.ctc  # with CTC, a blank follows
        yield phone, states[first:stop]
        first = stop
