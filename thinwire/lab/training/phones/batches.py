"""Batches of whole utterances, degraded as the voice codec's own training degrades speech."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
import soxr
from scipy.fft import next_fast_len

from thinwire.lab.training.augmentation import Augmenter
from thinwire.lab.training.corpus import Clip, Corpus, random_speed
from thinwire.stages.codec.neural.analysis import FRAME_SAMPLES
from thinwire.stages.codec.neural.mel import RATE_HZ
from thinwire.stages.messages import Array

_BATCH_SAMPLES = 36 * RATE_HZ
_FEWEST_FRAMES = 10
_SHARE_WITHOUT_SPEECH = 0.02


class Utterance(NamedTuple):
    """A clip with the columns of its phones."""

    clip: Clip
    phones: tuple[int, ...]
    speed: float = 1.0

    @property
    def length(self) -> int:
        """Its samples at that speed."""
        return round(len(self.clip.samples) / self.speed)


class Batch(NamedTuple):
    """Each has a row for each utterance."""

    heard: Array
    phones: list[tuple[int, ...]]


def groups_of_one_length(utterances: Sequence[Utterance], seed: int) -> Iterator[list[Utterance]]:
    """The utterances over and over, at random speeds, grouped so that they need little padding."""
    for epoch in count():
        rng = np.random.default_rng([seed, epoch])
        speeds = [random_speed(rng) for _ in utterances]
        varied = [item._replace(speed=s) for item, s in zip(utterances, speeds, strict=True)]
        groups: list[list[Utterance]] = [[]]
        for item in sorted(varied, key=lambda item: item.length):
            if len(groups[-1]) * item.length >= _BATCH_SAMPLES:
                groups.append([])
            groups[-1].append(item)
        yield from (groups[number] for number in rng.permutation(len(groups)))


def degraded(
    group: Sequence[Utterance], corpus: Corpus, noises: Sequence[Clip], rng: np.random.Generator
) -> Batch:
    """The group as handsets might pick it up."""
    longest = max(item.length for item in group) // FRAME_SAMPLES + int(rng.integers(1, 4))
    frames = next_fast_len(max(longest, _FEWEST_FRAMES))
    length = frames * FRAME_SAMPLES
    augmenter = Augmenter(length, corpus, noises, rng)
    heard, phones = [], list[tuple[int, ...]]()
    for item in group:
        if rng.random() < _SHARE_WITHOUT_SPEECH:
            heard.append(augmenter.without_speech())
            phones.append(())
            continue
        samples = item.clip.samples.astype(np.float32) / 32768
        speech = soxr.resample(samples, RATE_HZ * item.speed, RATE_HZ, "LQ")[:length]
        before = int(rng.integers(length - len(speech) + 1))
        heard.append(augmenter.degrade(np.pad(speech, (before, length - len(speech) - before))))
        phones.append(item.phones)
    return Batch(np.array(heard), phones)
