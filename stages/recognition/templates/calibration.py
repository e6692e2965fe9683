"""The confidence of a template match, calibrated by how the templates match each other.

A warping distance means little by itself, as it depends on the word, the speaker and the
microphone. So training measures each template's mean distance from impostors, which are recordings
that are not its word, and every later distance is divided by that. Training also measures how far
apart two repetitions of a word usually are.

The distance of a match is then compared with that of a repetition and with those of the next best
words. A logistic curve turns the ratio into a confidence.
"""

from collections.abc import Sequence
from math import tanh

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array
from thinwire.stages.recognition.templates.warping import Pattern, TemplateBank

# Distances here are relative: 1 is a template's usual distance from what is not its word.
_PRIOR_REPEAT_DISTANCE, _PRIOR_PAIRS, _LEAST_REPEAT_DISTANCE = 0.72, 3, 0.6
_MOST_PROBES = 200
_RUNNERS_UP = 3
_RATIO_AT_HALF_CONFIDENCE, _RATIO_SCALE = 1.03, 0.04
_USUAL_ACTIVITY, _INACTIVITY_PENALTY = 0.85, 0.5


def calibrate(templates: Sequence[Pattern], labels: Array) -> tuple[Array, float]:
    """Each template's mean distance from impostors, and the relative one between two repetitions.

    Impostors are the other words, and all words backwards, so that one word alone has some too.
    """
    bank = TemplateBank(templates)
    probes = np.sort(np.random.default_rng(0).permutation(len(templates))[:_MOST_PROBES])
    forwards = np.array([bank.distances(templates[n]) for n in probes])
    backwards = np.array(
        [bank.distances(Pattern(*(a[::-1] for a in templates[n]))) for n in probes]
    )
    same = labels[probes, None] == labels
    scales = (backwards.sum(0) + forwards.sum(0, where=~same)) / (len(probes) + (~same).sum(0))
    scales = np.maximum(scales, 1e-9)
    repeats = (forwards / scales)[same & (probes[:, None] != np.arange(len(labels)))]
    # A few repetitions give a poor estimate, so it is drawn towards a usual value. It also has a
    # floor, because copies of one file would otherwise make every real repetition seem too far.
    repeat = np.median([*repeats, *[_PRIOR_REPEAT_DISTANCE] * _PRIOR_PAIRS])
    return scales, max(float(repeat), _LEAST_REPEAT_DISTANCE)


@compiled
def activity(frames: Array) -> float:
    """How much some frames vary: the sum of their distances from their mean."""
    squares = np.zeros(len(frames))
    for column in range(frames.shape[1]):
        mean = frames[:, column].mean()
        for row in range(len(frames)):
            squares[row] += (frames[row, column] - mean) ** 2
    return float(np.sqrt(squares).sum())


def confidence(
    distance: float, other_distances: Sequence[float], repeat: float, activity_share: float
) -> float:
    """A confidence from 0 to 1. Under about a half, a match is more often wrong than right.

    It is high if the match is as near as repetitions of a word are to each other, and nearer than
    the next words. A knock can be near any template once it is stretched, so the confidence also
    falls if the sound has much less activity than the word's templates have.
    """
    nearest = sum(sorted([*other_distances, *[1.0] * _RUNNERS_UP])[:_RUNNERS_UP]) / _RUNNERS_UP
    ratio = distance / (max(nearest, 1e-9) ** 0.5 * repeat**0.3)
    ratio += _INACTIVITY_PENALTY * max(_USUAL_ACTIVITY - activity_share, 0.0)
    return (1 + tanh((_RATIO_AT_HALF_CONFIDENCE - ratio) / _RATIO_SCALE / 2)) / 2
