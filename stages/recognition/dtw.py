"""Recognising single words by their nearest template."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

import numpy as np

from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array, Block, End, Format, Message, Result, Start, Word
from thinwire.stages.parameters import param
from thinwire.stages.recognition.medoids import medoids
from thinwire.stages.recognition.warping import Pattern, TemplateBank, distance_matrix, relaxed
from thinwire.stages.stage import (
    FEATURE_KINDS,
    Example,
    Learned,
    Learner,
    Progress,
    UtteranceStage,
)

_MOST_CANDIDATES = 400  # clustering aligns every pair


class Dtw(UtteranceStage, Learner, name="dtw"):
    """Name each utterance after its nearest template, by dynamic time warping.

    A template is one training recording, and its whole transcript counts as one word.
    """

    reads = FEATURE_KINDS
    templates_per_word: int = param(12, "Most templates of a word.", low=1, high=1000, fitted=True)
    selection: Literal["random", "cluster"] = param(
        "cluster", "Take templates at random, or the centres of clusters.", fitted=True
    )
    words: tuple[str, ...] = param((), "Training: if given, learn no other words.")
    seed: int = param(0, "Training: seed of the draws.", low=0)
    slack_ms: int = param(50, "How much of each end may go unmatched.", low=0, high=2000)

    def connect(self, source: Format) -> Format:
        self._slack = round(self.slack_ms * source.rate_hz / 1000)
        if not self.learned:
            return Format("results", 0.0)
        self._labels = self.learned["words"]
        templates = np.split(self.learned["frames"], self.learned["lengths"].cumsum()[:-1])
        self._bank = TemplateBank([self._pattern(frames) for frames in templates])
        return Format("results", 0.0, detail=tuple(dict.fromkeys(self._labels.tolist())))

    def conclude(self, block: Block | None, start: Start, end: End) -> Sequence[Message]:
        if block is None:
            return [Result((), start.time_s, end.time_s, 0.0)]
        distances = self._bank.distances(self._pattern(block.data))
        label = self._labels[distances.argmin()]
        rival = distances[self._labels != label].min(initial=np.inf)
        confidence = round(float(1 - distances.min() / (rival + 1e-9)), 2)
        word = Word(str(label), start.time_s, end.time_s, confidence)
        return [Result((word,), start.time_s, end.time_s, confidence)]

    def _pattern(self, frames: Array) -> Pattern:
        return relaxed(frames, self._slack)

    def fit(self, examples: Sequence[Example], progress: Progress) -> Learned:
        takes, rng = self._takes_by_word(examples), np.random.default_rng(self.seed)
        chosen = [
            (word, frames)
            for word in progress(sorted(takes), "templates")
            for frames in self._choose(takes[word], rng)
        ]
        return {
            "words": np.array([word for word, _ in chosen]),
            "lengths": np.array([len(frames) for _, frames in chosen]),
            "frames": np.concatenate([frames for _, frames in chosen], dtype=np.float32),
        }

    def _takes_by_word(self, examples: Sequence[Example]) -> dict[str, list[Array]]:
        takes = defaultdict(list)
        for example in examples:
            if example.words:
                longest = max((block.data for block in example.utterances), key=len)
                takes[" ".join(example.words)].append(longest)
        wanted = {word: takes[word] for word in self.words or takes if word in takes}
        advice = "set 'words' to nothing to learn them all"
        if not wanted:
            why = f"is one of 'words'; {advice}" if takes else "has any words"
            raise ModelError(f"no transcript {why}")
        if others := sorted(takes.keys() - wanted.keys()):
            logging.getLogger(__name__).warning(
                f"dtw: left out {len(others)} transcripts that are not in 'words', "
                f"such as '{others[0]}'; {advice}"
            )
        return wanted

    def _choose(self, takes: Sequence[Array], rng: np.random.Generator) -> list[Array]:
        count = self.templates_per_word
        drawn = [takes[n] for n in rng.permutation(len(takes))[: max(count, _MOST_CANDIDATES)]]
        if self.selection == "random" or len(drawn) <= count:
            return drawn[:count]
        distances = distance_matrix([self._pattern(frames) for frames in drawn])
        return [drawn[n] for n in medoids(distances, count)]
