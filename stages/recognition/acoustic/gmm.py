"""The acoustic model of a GMM-HMM recogniser.

A hidden Markov model (HMM) describes a word or a phone as a row of states, through which speech
passes from left to right. In each frame it either stays in its state or moves to the next. Each
state has a Gaussian mixture model (GMM), which says how likely any frame is in that state. This
stage scores each frame against every state, and the search then finds the best path through them.
`hmm_training` explains how the states are learnt.
"""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.recognition.acoustic.hmm_training import HmmTrainer, Sentence
from thinwire.stages.recognition.acoustic.mixtures import Mixture, MixtureBank
from thinwire.stages.recognition.acoustic.triphones import TriphoneUnits
from thinwire.stages.recognition.lexicon import (
    Lexicon,
    lexicon_from_array,
    lexicon_to_array,
    read_lexicon,
    require_words,
)
from thinwire.stages.recognition.units import Units
from thinwire.stages.stage import FEATURE_KINDS, Example, Learned, Learner, Progress

_SILENCE = "<sil>"
_STATES_PER_WORD, _STATES_PER_PHONE = 8, 3
_FIRST_PASSES, _PASSES_PER_SPLIT, _TRIPHONE_PASSES = 6, 2, 2
# Values are clipped to this, so that one damaged frame cannot decide a whole word.
_FARTHEST_DEVIATIONS = 10.0
_ROWS_AT_ONCE = 128


class Gmm(Learner, name="gmm"):
    """Score frames against the states of left-to-right HMMs, each a mixture of Gaussians.

    It trains from transcripts alone, learns a model of silence on the way, and feeds `search`.
    Triphones are phones in their context within the word; an unseen one falls back on its phone.
    """

    reads = FEATURE_KINDS
    units: Literal["words", "phones", "triphones"] = param(
        "words", "What each HMM stands for. Words need no lexicon.", fitted=True
    )
    states: int | None = param(
        None, "States of an HMM; by default 8 a word or 3 a phone.", low=1, high=64, fitted=True
    )
    mixtures: int = param(8, "Most Gaussians in a state.", low=1, high=256, fitted=True)
    lexicon: Path | None = param(None, "Training: pronunciations; by default, a small English set.")
    variance_floor: float = param(
        0.05, "Training: least variance, as a share of that of all frames.", low=1e-4, high=1
    )

    def connect(self, source: Format) -> Format:
        learned = self.learned
        if not learned:
            return Format("scores", source.rate_hz)
        stops = learned["sizes"].cumsum()[:-1]
        parts = (np.split(learned[name].astype(float), stops) for name in Mixture._fields)
        self._bank = MixtureBank([Mixture(*arrays) for arrays in zip(*parts, strict=True)])
        names = learned["units"].tolist()
        words = self.units == "words"
        lexicon = _as_own_units(names[1:]) if words else lexicon_from_array(learned["lexicon"])
        sentences = [line.split() for line in learned["sentences"].tolist()]
        units = self._units(names, lexicon, learned["stay"], sentences)
        if not sum(units.states) == len(learned["sizes"]) == len(learned["stay"]):
            raise ModelError("the model is damaged: its states do not match its units")
        return Format("scores", source.rate_hz, sum(units.states), detail=units)

    def process(self, block: Block) -> Block:
        frames = _standardised(block.data, self.learned["centre"], self.learned["spread"])
        pieces = np.split(frames, range(_ROWS_AT_ONCE, len(frames), _ROWS_AT_ONCE))
        return Block(np.concatenate([self._bank.log_densities(p) for p in pieces]), block.erased)

    def fit(self, examples: Sequence[Example], progress: Progress) -> Learned:
        sentences = [tuple(word.lower() for word in example.words) for example in examples]
        lexicon = self._lexicon_of(sorted({word for words in sentences for word in words}))
        phones = {phone for spoken in lexicon.values() for run in spoken for phone in run}
        units = self._units([_SILENCE, *sorted(phones)], lexicon)
        utterances = _long_enough(units, sentences, examples)
        everything = np.concatenate([frames for _, frames in utterances])
        centre, spread = everything.mean(axis=0), everything.std(axis=0) + 1e-6
        utterances = [
            (words, _standardised(frames, centre, spread)) for words, frames in utterances
        ]
        trainer = HmmTrainer(units, utterances, self.variance_floor)
        self._train(trainer, progress)
        originals = [s for s, e in zip(sentences, examples, strict=True) if s and not e.augmented]
        parts = zip(Mixture._fields, zip(*trainer.mixtures, strict=True), strict=True)
        return {
            **{name: np.concatenate(arrays, dtype=np.float32) for name, arrays in parts},
            "sizes": np.array([len(mixture.weights) for mixture in trainer.mixtures]),
            "stay": trainer.stay,
            "centre": centre,
            "spread": spread,
            "units": np.array(trainer.units.names),
            "lexicon": lexicon_to_array(lexicon),
            "sentences": np.array([" ".join(words) for words in originals], str),
        }

    def _train(self, trainer: HmmTrainer, progress: Progress) -> None:
        doublings = range(1, (self.mixtures - 1).bit_length() + 1)
        sizes = [min(1 << n, self.mixtures) for n in doublings for _ in range(_PASSES_PER_SPLIT)]
        trainer.fit_states(1)
        for gaussians in progress([1] * _FIRST_PASSES + sizes, "HMMs"):
            trainer.realign()
            trainer.fit_states(gaussians)
        if self.units == "triphones":
            trainer.add_triphones()
            for _ in progress(range(_TRIPHONE_PASSES), "triphones"):
                trainer.realign()
                trainer.adapt_triphones()

    def _lexicon_of(self, words: Sequence[str]) -> Lexicon:
        if not words:
            raise ModelError("no transcript has any words")
        if self.units == "words":
            return _as_own_units(words)
        lexicon = read_lexicon(self.lexicon)
        require_words(lexicon, words, self.lexicon)
        return {word: lexicon[word] for word in words}

    def _units(
        self,
        names: Sequence[str],
        lexicon: Lexicon,
        stay: Array | None = None,
        sentences: Sequence[Sequence[str]] = (),
    ) -> Units:
        each = self.states or (_STATES_PER_WORD if self.units == "words" else _STATES_PER_PHONE)
        kind = TriphoneUnits if self.units == "triphones" else Units
        states = (1, *[each] * (len(names) - 1))
        return kind(tuple(names), states, lexicon, stay=stay, sentences=sentences)


def _as_own_units(words: Sequence[str]) -> Lexicon:
    return {word: ((word,),) for word in words}


def _standardised(frames: Array, centre: Array, spread: Array) -> Array:
    return np.asarray((frames - centre) / spread).clip(-_FARTHEST_DEVIATIONS, _FARTHEST_DEVIATIONS)


def _long_enough(
    units: Units, sentences: Sequence[Sentence], examples: Sequence[Example]
) -> list[tuple[Sentence, Array]]:
    """The utterances that have a frame for each of their states."""
    states_needed = {word: len(units.spell(spoken[0])) for word, spoken in units.lexicon.items()}
    utterances, short = [], []
    for words, example in zip(sentences, examples, strict=True):
        frames = example.block.data
        if len(frames) >= sum(states_needed[word] for word in words):
            utterances.append((words, frames))
        elif not example.augmented:
            short.append(" ".join(words))
    if untrainable := states_needed.keys() - {word for words, _ in utterances for word in words}:
        raise ModelError(
            f"every recording of '{min(untrainable)}' is too short for its HMM; lower 'states'"
        )
    if short:
        logging.getLogger(__name__).warning(
            f"gmm: left out {len(short)} recordings too short for their words, such as '{short[0]}'"
        )
    return utterances
