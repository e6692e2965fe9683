"""Frames of the variable-rate codec, for the tests of what carries them."""

from functools import cache

import numpy as np

from tests.support.sentences import AUDIO, demo_samples, through
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.harness import utterance


@cache
def voice_plan(bit_rate=400, fill=False):
    return load_plan("voice", settings={"vbr_encoder.bit_rate": bit_rate, "vbr_encoder.fill": fill})


def frames_for(samples, bit_rate=400):
    return through(voice_plan(bit_rate).connected(AUDIO)["vbr_encoder"], utterance(samples, AUDIO))


@cache
def speech_frames(bit_rate=400):
    """The demo's sentence, as the encoder gives it."""
    return frames_for(demo_samples(), bit_rate)


def wild_frames(seed, count, rate, spread):
    """Frames that no speech would give."""
    rng = np.random.default_rng(seed)
    values = (2048 + rng.normal(0, spread, (count, 20))).clip(1, 4095)
    return np.column_stack([np.full(count, rate), rng.integers(16, size=count), values]).astype(int)


def heard(frames, erased=None):
    """What a decoder is given for these frames."""
    erased = np.zeros(len(frames), bool) if erased is None else erased
    return voice_plan().codec.code.decoder_inputs(frames, erased)
