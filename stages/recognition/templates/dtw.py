"""Recognising single words by their nearest template.

Training keeps a few recordings of each word as templates. An utterance is compared with all of them
by dynamic time warping (see `warping`), and gets the word of the nearest. This needs only two or
three recordings of a word, in any language, but it works best for the speaker who made them.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array, Block, End, Format, Message, Result, Start, Word
from thinwire.stages.parameters import param
from thinwire.stages.recognition.templates.calibration import activity, calibrate, confidence
from thinwire.stages.recognition.templates.medoids import medoids
from thinwire.stages.recognition.templates.metric import in_metric, learn_metric
from thinwire.stages.recognition.templates.warping import (
    Pattern,
    TemplateBank,
    distance_matrix,
    with_relaxed_ends,
)
from thinwire.stages.stage import (
    FEATURE_KINDS,
    Example,
    Learned,
    Learner,
    Progress,
    UtteranceStage,
)

_MOST_CANDIDATES = 400  # Clustering aligns every pair, so its work grows with the square of this.
_SECOND_NEAREST_WEIGHT = 0.3


class Dtw(UtteranceStage, Learner, name="dtw"):
    """Name each utterance after its nearest template, by dynamic time warping.

    A template is one training recording, and its whole transcript counts as one word. If a
    recording holds several sounds, the one whose frames vary the most is taken to be the word.
    """

    reads = FEATURE_KINDS
    templates_per_word: int = param(12, "Most templates of a word.", low=1, high=1000, fitted=True)
    selection: Literal["random", "cluster"] = param(
        "cluster", "Take templates at random, or the centres of clusters.", fitted=True
    )
    words: tuple[str, ...] = param((), "Training: if given, learn no other words.")
    seed: int = param(0, "Training: seed of the draws.", low=0)
    slack_ms: int = param(50, "How much of each end may go unmatched for free.", low=0, high=2000)
    skip_cost: float | None = param(
        None,
        "If set, more of the ends may go at this cost a frame; 1 is the spread of all frames.",
        low=0.1,
        high=100,
        fitted=True,
    )
    metric: Literal["euclidean", "learned"] = param(
        "euclidean",
        "Compare frames as they are, or discount how the repetitions of each word differ.",
        fitted=True,
    )
    decision: Literal["nearest", "pooled"] = param(
        "nearest",
        "Go by the nearest template, or by each word's nearest two, each measured against its "
        "usual distance from other words.",
    )
    threshold: float = param(0.0, "An utterance with less confidence is rejected.", low=0, high=1)

    def connect(self, source: Format) -> Format:
        self._free_frames = round(self.slack_ms * source.rate_hz / 1000)
        if not self.learned:
            return Format("results", 0.0)
        self._spread = float(self.learned["spread"])
        self._metric = self.learned["metric"] if self.metric == "learned" else None
        self._vocabulary, counts = self.learned["words"].tolist(), self.learned["counts"]
        templates = np.split(self.learned["frames"], self.learned["lengths"].cumsum()[:-1])
        if not len(templates) == counts.sum() == len(self.learned["scales"]):
            raise ModelError("the model is damaged: its templates do not match its words")
        self._bank = TemplateBank([self._pattern(frames) for frames in templates])
        self._template_words = np.arange(len(counts)).repeat(counts)
        self._nearest_ranks = counts.cumsum() - counts
        self._second_ranks = self._nearest_ranks + (counts > 1)
        self._activities = np.minimum.reduceat(
            [activity(t) for t in templates], self._nearest_ranks
        )
        return Format("results", 0.0, detail=tuple(self._vocabulary))

    def conclude(self, block: Block | None, start: Start, end: End) -> Sequence[Message]:
        if block is None:
            return [Result((), start.time_s, end.time_s, 0.0)]
        distances = self._bank.distances(self._pattern(block.data))
        pooled = self._pool(distances / self.learned["scales"])
        best = (
            pooled.argmin()
            if self.decision == "pooled"
            else self._template_words[distances.argmin()]
        )
        other_distances = pooled.tolist()
        distance = other_distances.pop(best)
        share = activity(block.data) / (self._activities[best] + 1e-9)
        word_confidence = round(
            confidence(distance, other_distances, float(self.learned["repeat"]), share), 2
        )
        word = Word(self._vocabulary[best], start.time_s, end.time_s, word_confidence)
        return [
            Result(
                (word,) if word_confidence >= self.threshold else (),
                start.time_s,
                end.time_s,
                word_confidence,
            )
        ]

    def _pool(self, distances: Array) -> Array:
        """One distance for each word, from its nearest two templates."""
        ranked = distances[np.lexsort((distances, self._template_words))]
        nearest, second = ranked[self._nearest_ranks], ranked[self._second_ranks]
        return np.asarray(nearest + _SECOND_NEAREST_WEIGHT * (second - nearest))

    def _pattern(self, frames: Array) -> Pattern:
        cost = np.inf if self.skip_cost is None else self.skip_cost * self._spread
        return with_relaxed_ends(self._measured(frames), self._free_frames, cost)

    def _measured(self, frames: Array) -> Array:
        return frames if self._metric is None else in_metric(frames, self._metric)

    def fit(self, examples: Sequence[Example], progress: Progress) -> Learned:
        repetitions, rng = self._repetitions_by_word(examples), np.random.default_rng(self.seed)
        words = sorted(repetitions)
        self._metric = _metric_of(repetitions) if self.metric == "learned" else None
        frames = np.concatenate(
            [self._measured(repetition) for word in words for repetition in repetitions[word]]
        )
        self._spread = float(np.sqrt(frames.var(axis=0).sum()))
        chosen = [self._choose(repetitions[word], rng) for word in progress(words, "templates")]
        templates, counts = [t for group in chosen for t in group], [len(g) for g in chosen]
        scales, repeat = calibrate([self._pattern(t) for t in templates], np.repeat(words, counts))
        return {
            "words": np.array(words),
            "counts": np.array(counts),
            "lengths": np.array([len(template) for template in templates]),
            "frames": np.concatenate(templates, dtype=np.float32),
            "spread": np.array(self._spread),
            "scales": scales,
            "repeat": np.array(repeat),
            **({} if self._metric is None else {"metric": self._metric}),
        }

    def _repetitions_by_word(self, examples: Sequence[Example]) -> dict[str, list[Array]]:
        repetitions = defaultdict(list)
        for example in examples:
            if example.words:
                spoken = max((block.data for block in example.utterances), key=activity)
                repetitions[" ".join(example.words)].append(spoken)
        named = [word.lower() for word in self.words]
        wanted = {word: repetitions[word] for word in named or repetitions if word in repetitions}
        advice = "set 'words' to nothing to learn them all"
        if not wanted:
            why = f"is one of 'words'; {advice}" if repetitions else "has any words"
            raise ModelError(f"no transcript {why}")
        if others := sorted(repetitions.keys() - wanted.keys()):
            logging.getLogger(__name__).warning(
                f"dtw: left out {len(others)} transcripts that are not in 'words', "
                f"such as '{others[0]}'; {advice}"
            )
        return wanted

    def _choose(self, repetitions: Sequence[Array], rng: np.random.Generator) -> list[Array]:
        count = self.templates_per_word
        drawn = [
            repetitions[n]
            for n in rng.permutation(len(repetitions))[: max(count, _MOST_CANDIDATES)]
        ]
        if self.selection == "random" or len(drawn) <= count:
            return drawn[:count]
        distances = distance_matrix([self._pattern(frames) for frames in drawn])
        return [drawn[n] for n in medoids(distances, count)]


def _metric_of(repetitions: dict[str, list[Array]]) -> Array:
    pairs = [
        pair for word in repetitions for pair in pairwise(repetitions[word][:_MOST_CANDIDATES])
    ]
    return learn_metric(pairs, next(iter(repetitions.values()))[0].shape[1])
