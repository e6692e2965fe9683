"""Li, Chang and Lee's Bayes rule for single words.

This is a naive Bayes classifier. Each utterance is one vector of fixed size. Training finds the
mean and spread of each of its values for each word. Recognition takes the values to be independent,
adds up their log probabilities under each word, and picks the word with the highest sum.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

import numpy as np

from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array, Block, End, Format, Message, Result, Start, Word
from thinwire.stages.parameters import param
from thinwire.stages.stage import (
    FEATURE_KINDS,
    Example,
    Learned,
    Learner,
    Progress,
    UtteranceStage,
)

# A word with one repetition has no spread of its own, so it gets a share of that of all words.
_LEAST_SHARE = 0.1
_LEAST_SCALE = 1e-6


def normal_log_density(rows: Array, means: Array, deviations: Array) -> Array:
    """Shape (rows, classes), for independent normal columns. The constant term is left out."""
    distances = (((rows[:, None] - means) / deviations) ** 2).sum(axis=2)
    return np.asarray(-np.log(deviations).sum(axis=1) - distances / 2)


def exponential_log_density(rows: Array, magnitudes: Array) -> Array:
    """Shape (rows, classes), for independent exponential absolute values with these means."""
    return np.asarray(-np.log(magnitudes).sum(axis=1) - np.abs(rows) @ (1 / magnitudes).T)


class Bayes(UtteranceStage, Learner, name="bayes"):
    """Name each utterance after its most probable word, taking all values as independent.

    It is meant to follow `segments`. A whole transcript counts as one word. The confidence is the
    word's posterior, which is too high because the values are not really independent. Any
    parameter can be changed without training again.
    """

    reads = FEATURE_KINDS
    density: Literal["normal", "exponential"] = param(
        "normal", "The density of each value; the exponential one is of its magnitude."
    )
    spread: float = param(1.25, "Normal: multiplies every standard deviation.", low=0.01, high=100)
    priors: Literal["equal", "counted"] = param(
        "equal", "Words are equally likely, or as common as in training."
    )

    def connect(self, source: Format) -> Format:
        words = tuple(self.learned["words"].tolist()) if self.learned else None
        return Format("results", 0.0, detail=words)

    def conclude(self, block: Block | None, start: Start, end: End) -> Sequence[Message]:
        if block is None or block.erased_rows().all():
            return [Result((), start.time_s, end.time_s, 0.0)]
        scores = self._log_densities(block.data[~block.erased_rows()]).sum(axis=0)
        if self.priors == "counted":
            scores += np.log(self.learned["counts"])
        confidence = round(float(1 / np.exp(scores - scores.max()).sum()), 2)
        text = str(self.learned["words"][scores.argmax()])
        word = Word(text, start.time_s, end.time_s, confidence)
        return [Result((word,), start.time_s, end.time_s, confidence)]

    def _log_densities(self, rows: Array) -> Array:
        if self.density == "exponential":
            return exponential_log_density(rows, self.learned["magnitudes"])
        deviations = self.spread * self.learned["deviations"]
        return normal_log_density(rows, self.learned["means"], deviations)

    def fit(self, examples: Sequence[Example], progress: Progress) -> Learned:
        repetitions = defaultdict(list)
        for example in examples:
            if example.words:
                repetitions[" ".join(example.words)].append(example)
        if not repetitions:
            raise ModelError("no transcript has any words")
        words = sorted(repetitions)
        classes = [_training_rows(repetitions[word]) for word in words]
        least = np.maximum(_LEAST_SHARE * np.concatenate(classes).std(axis=0), _LEAST_SCALE)
        deviations = [rows.std(axis=0, ddof=len(rows) > 1) for rows in classes]
        return {
            "words": np.array(words),
            "counts": np.array([len(repetitions[word]) for word in words]),
            "means": np.array([rows.mean(axis=0) for rows in classes]),
            "deviations": np.maximum(deviations, least),
            "magnitudes": np.maximum([np.abs(rows).mean(axis=0) for rows in classes], least),
        }


def _training_rows(repetitions: Sequence[Example]) -> Array:
    """The rows of the recordings that hold just one sound, or of all if there are none such.

    In a recording with several sounds, we cannot tell which is the word.
    """
    plain = [repetition for repetition in repetitions if len(repetition.utterances) == 1]
    return np.concatenate([repetition.block.data for repetition in plain or repetitions])
