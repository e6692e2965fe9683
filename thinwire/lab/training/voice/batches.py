"""Batches of degraded speech, with the clean speech's targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from thinwire.lab.training.augmentation import Augmenter
from thinwire.lab.training.corpus import Clip, Corpus
from thinwire.lab.training.voice.targets import Targets, targets_of
from thinwire.stages.codec.neural.analysis import FRAME_SAMPLES
from thinwire.stages.codec.neural.mel import RATE_HZ

BATCH_FRAMES = 1344
USUAL_CROP_FRAMES = 84
"""The teacher takes every batch in pieces of this length."""

_WORD_FRAMES, _LONG_FRAMES = USUAL_CROP_FRAMES // 3, USUAL_CROP_FRAMES * 2
_CROP_FRAMES = (USUAL_CROP_FRAMES, _LONG_FRAMES) * 3 + (USUAL_CROP_FRAMES, _WORD_FRAMES)
_LONGEST_WORD_SAMPLES = 1.5 * RATE_HZ
_SHARE_WITHOUT_SPEECH = 0.045


class Batch(NamedTuple):
    """Each tensor has a row for each crop."""

    heard: Tensor
    narrowband: Tensor
    targets: Targets


class Batches:
    """Steps take turns with crops as long as a phrase, a sentence and a lone word."""

    def __init__(
        self, clips: Sequence[Clip], noises: Sequence[Clip], look_ahead_frames: int
    ) -> None:
        self._corpus, self._noises = Corpus(clips), noises
        self._words = Corpus([c for c in clips if len(c.samples) < _LONGEST_WORD_SAMPLES] or clips)
        self._ahead_samples = look_ahead_frames * FRAME_SAMPLES

    def draw(self, step: int, rng: np.random.Generator, device: torch.device) -> Batch:
        """The batch of this step."""
        frames = _CROP_FRAMES[step % len(_CROP_FRAMES)]
        coded = frames * FRAME_SAMPLES
        length, crops = coded + self._ahead_samples, []
        augmenter = Augmenter(length, self._corpus, self._noises, rng)
        for _ in range(BATCH_FRAMES // frames):
            if rng.random() < _SHARE_WITHOUT_SPEECH:  # The decoder learns to answer with silence.
                speech, narrowband = np.zeros(length, np.float32), False
                heard = augmenter.without_speech()
            else:
                is_word = frames == _WORD_FRAMES and rng.random() < 0.6
                speech, narrowband = (self._words if is_word else self._corpus).crop(length, rng)
                heard = augmenter.degrade(speech)
            if frames == _WORD_FRAMES or rng.random() < 0.3:
                heard[coded:] = 0  # An utterance's last frames look ahead into silence.
            crops.append((heard, narrowband, speech[:coded]))
        audio, narrow, clean = (
            torch.from_numpy(np.array(column)).to(device) for column in zip(*crops, strict=True)
        )
        return Batch(audio, narrow, targets_of(clean, narrow))
