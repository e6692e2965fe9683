"""Batches of degraded speech, with the clean speech's targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from thinwire.lab.training.voice.augmentation import Augmenter
from thinwire.lab.training.voice.corpus import Clip, Corpus
from thinwire.lab.training.voice.targets import Targets, targets_of
from thinwire.stages.codec.neural.analysis import FRAME_SAMPLES
from thinwire.stages.codec.neural.voice_encoder import LOOK_AHEAD_FRAMES

CROPS = 16
CROP_FRAMES = 80

_CODED_SAMPLES = CROP_FRAMES * FRAME_SAMPLES
_HEARD_SAMPLES = _CODED_SAMPLES + LOOK_AHEAD_FRAMES * FRAME_SAMPLES


class Batch(NamedTuple):
    """Each tensor has a row for each crop."""

    heard: Tensor
    bytes_present: Tensor
    narrowband: Tensor
    targets: Targets


def draw_batch(corpus: Corpus, noises: Sequence[Clip], step: int) -> Batch:
    """The batch of this step. It is the same each time, so a resumed training goes on as it was."""
    rng = np.random.default_rng(step)
    augmenter = Augmenter(_HEARD_SAMPLES, corpus, noises, rng)
    crops = []
    for _ in range(CROPS):
        if rng.random() < 0.04:  # The decoder learns to answer other sounds with silence.
            speech, narrowband = np.zeros(_HEARD_SAMPLES, np.float32), False
            heard = augmenter.without_speech()
        else:
            speech, narrowband = corpus.crop(_HEARD_SAMPLES, rng)
            heard = augmenter.degrade(speech)
        if rng.random() < 0.2:  # An utterance's last frames look ahead into silence.
            heard[_CODED_SAMPLES:] = 0
        present = augmenter.bytes_present(CROP_FRAMES)
        crops.append((heard, present, narrowband, speech[:_CODED_SAMPLES]))
    audio, bytes_present, narrow, clean = (
        torch.from_numpy(np.array(column)) for column in zip(*crops, strict=True)
    )
    return Batch(audio, bytes_present, narrow, targets_of(clean, narrow))
