"""Embedded Viterbi training of left-to-right HMMs, from transcripts that have no times.

To fit a state we must know which frames belong to it, and to know that we need fitted states.
Training breaks this circle with a flat start, which shares each recording's frames equally among
the states of its transcript. Then two steps alternate. Each state is fitted to its frames, and each
recording is aligned again by a Viterbi search with the new states. The alignments improve with
every pass. Each state begins with one Gaussian, and gains more by splitting.

A phone sounds different beside different neighbours. So at the end each common triphone, which is a
phone with its two neighbours, can get a copy of the phone's states and adapt them to its frames.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from thinwire.stages.messages import Array
from thinwire.stages.recognition.acoustic.mixtures import (
    MixtureBank,
    reestimate,
    split,
    standard_normal,
)
from thinwire.stages.recognition.acoustic.triphones import centre, triphones
from thinwire.stages.recognition.decoder.trellis import Trellis
from thinwire.stages.recognition.decoder.viterbi import align, transcript_trellis
from thinwire.stages.recognition.units import Units

Sentence = tuple[str, ...]

# Silence has one state for every kind of background, so it gets more Gaussians.
_SILENCE_GAUSSIANS_FACTOR = 4
_FRAMES_PER_GAUSSIAN = 30
_STEPS_PER_ALIGNMENT = 3
_OWN_PRIOR_FRAMES = 1.0
_PHONE_PRIOR_FRAMES = 10.0
_MOST_TRIPHONES = 1000
_FEWEST_OCCURRENCES = 3


class HmmTrainer:
    """Alternates between aligning the recordings and fitting each state to its frames."""

    def __init__(
        self, units: Units, utterances: Sequence[tuple[Sentence, Array]], variance_floor: float
    ) -> None:
        """Each utterance needs a frame for every state of its words' usual pronunciations."""
        self.units, self._utterances, self._floor = units, utterances, variance_floor
        self._frames = np.concatenate([frames for _, frames in utterances])
        self.mixtures = [standard_normal(self._frames.shape[1])] * sum(units.states)
        self.stay = np.full(len(self.mixtures), 0.5)
        self._trellises: dict[Sentence, Trellis] = {}
        self._paths = [self._even_path(words, len(frames)) for words, frames in utterances]

    def fit_states(self, gaussians: int) -> None:
        """Refit every state, growing it towards so many Gaussians as far as its frames allow."""
        for column, rows in enumerate(self._rows_by_column()):
            if len(rows):
                wanted = gaussians * (
                    _SILENCE_GAUSSIANS_FACTOR if column == 0 and gaussians > 1 else 1
                )
                count = min(wanted, len(rows) // _FRAMES_PER_GAUSSIAN)
                mixture, frames = split(self.mixtures[column], count), self._frames[rows]
                for _ in range(_STEPS_PER_ALIGNMENT):
                    mixture = reestimate(mixture, frames, mixture, _OWN_PRIOR_FRAMES, self._floor)
                self.mixtures[column] = mixture
                self.stay[column] = _stay_probability(rows, 0.5)

    def add_triphones(self) -> None:
        """Give each common triphone a copy of its phone's states."""
        counts = Counter(
            name
            for words, _ in self._utterances
            for word in words
            for phones in self.units.lexicon[word]
            for name in triphones(phones)
        )
        names = [n for n, k in counts.most_common(_MOST_TRIPHONES) if k >= _FEWEST_OCCURRENCES]
        copied = [self.units.columns[centre(name)] for name in names]
        self._parents = [*range(len(self.mixtures)), *(c for run in copied for c in run)]
        self.mixtures = [self.mixtures[parent] for parent in self._parents]
        self.stay = self.stay[self._parents]
        self.units = replace(
            self.units,
            names=(*self.units.names, *names),
            states=(*self.units.states, *map(len, copied)),
        )
        self._trellises = {}

    def adapt_triphones(self) -> None:
        """Adapt each triphone by MAP: the more frames it has, the further it moves from its phone.

        The phones stay as they are, for contexts that training never saw.
        """
        for column, rows in enumerate(self._rows_by_column()):
            parent = self._parents[column]
            if len(rows) and parent != column:
                mixture, prior = self.mixtures[column], self.mixtures[parent]
                frames = self._frames[rows]
                for _ in range(_STEPS_PER_ALIGNMENT):
                    mixture = reestimate(mixture, frames, prior, _PHONE_PRIOR_FRAMES, self._floor)
                self.mixtures[column] = mixture
                self.stay[column] = _stay_probability(rows, self.stay[parent])

    def realign(self) -> None:
        """Find each utterance's best path, with optional silences and any listed pronunciation."""
        bank = MixtureBank(self.mixtures)
        stay_costs, leave_costs = -np.log(self.stay), -np.log1p(-self.stay)
        for number, (words, frames) in enumerate(self._utterances):
            if words not in self._trellises:
                self._trellises[words] = transcript_trellis(self.units, words)
            trellis = self._trellises[words]
            columns = trellis.arrays.state_column
            wanted = np.bincount(columns, minlength=len(self.mixtures)) > 0
            # Only the transcript's own states are scored, so the columns are numbered anew.
            arrays = trellis.arrays._replace(
                state_column=wanted.cumsum()[columns] - 1,
                column_stay_cost=stay_costs[wanted],
                column_leave_cost=leave_costs[wanted],
            )
            path = align(replace(trellis, arrays=arrays), bank.log_densities(frames, wanted))
            assert path is not None
            self._paths[number] = np.flatnonzero(wanted)[path]

    def _even_path(self, words: Sentence, length: int) -> Array:
        """The flat start: equal time for each state, and for some silence at each end."""
        spoken = [c for word in words for c in self.units.spell(self.units.lexicon[word][0])]
        columns = np.array([0, 0, *spoken, 0, 0])
        return np.asarray(columns[np.arange(length) * len(columns) // length])

    def _rows_by_column(self) -> list[Array]:
        columns = np.concatenate(self._paths)
        stops = np.bincount(columns, minlength=len(self.mixtures)).cumsum()
        return np.split(np.argsort(columns, kind="stable"), stops[:-1])


def _stay_probability(rows: Array, prior: float) -> float:
    return float((np.count_nonzero(np.diff(rows) == 1) + 2 * prior) / (len(rows) + 2))
