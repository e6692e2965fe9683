"""How sure a template match is, judged by how the templates match each other."""

from collections.abc import Sequence
from math import tanh

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array
from thinwire.stages.recognition.templates.warping import Pattern, TemplateBank

# Distances here are relative: 1 is a template's usual distance from what is not its word.
_USUAL_REPEAT, _USUAL_REPEAT_PAIRS, _CLOSEST_REPEAT = 0.72, 3, 0.6
_MOST_PROBES = 200
_RIVALS = 3
_EVEN_DOUBT, _DOUBT_WIDTH = 1.03, 0.04
_USUAL_ACTIVITY, _INACTIVITY_DOUBT = 0.85, 0.5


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
    # Few repetitions say little, and copies of one file would make every real repeat look foreign.
    repeat = np.median([*repeats, *[_USUAL_REPEAT] * _USUAL_REPEAT_PAIRS])
    return scales, max(float(repeat), _CLOSEST_REPEAT)


@compiled
def activity(frames: Array) -> float:
    """How much happens in some frames: their summed distance from their mean."""
    squares = np.zeros(len(frames))
    for column in range(frames.shape[1]):
        mean = frames[:, column].mean()
        for row in range(len(frames)):
            squares[row] += (frames[row, column] - mean) ** 2
    return float(np.sqrt(squares).sum())


def confidence(
    distance: float, rivals: Sequence[float], repeat: float, activity_share: float
) -> float:
    """From 0 to 1; about a half is where wrong matches take over from right ones.

    A match is sure if it is near, as near as the word's repetitions are to each other, and
    nearer than the next words. A knock can be near anything once it is stretched, so the
    sound must also hold a fair share of its word's activity.
    """
    nearest = sum(sorted([*rivals, *[1.0] * _RIVALS])[:_RIVALS]) / _RIVALS
    doubt = distance / (max(nearest, 1e-9) ** 0.5 * repeat**0.3)
    doubt += _INACTIVITY_DOUBT * max(_USUAL_ACTIVITY - activity_share, 0.0)
    return (1 + tanh((_EVEN_DOUBT - doubt) / _DOUBT_WIDTH / 2)) / 2
