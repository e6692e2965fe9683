"""Audio for the C handset, and the Python handset that it must agree with."""

import numpy as np
import soundfile

import thinwire
from benchmarks.c_library.accuracy import GRAPHS, count_equal_codes, utterances_in
from benchmarks.c_library.builds import as_raw
from thinwire.cli.demonstration import SENTENCE_CLIP

STRICT = (
    "-O2 -fsanitize=address,undefined,float-cast-overflow,float-divide-by-zero "
    "-fno-sanitize-recover=all"
)
RATE = 16_000
_CLIP = soundfile.read(SENTENCE_CLIP)[0]
_LOUD = np.flatnonzero(np.abs(_CLIP) > 0.02)
SPEECH = _CLIP[_LOUD[0] : _LOUD[-1]]
"""The sentence, with no silence around it."""


def hush(seconds):
    return np.zeros(round(seconds * RATE))


def talk(seconds):
    return np.resize(SPEECH, round(seconds * RATE))


def tone(seconds, *hz):
    times_s = np.arange(round(seconds * RATE)) / RATE
    return 0.15 * sum(np.sin(2 * np.pi * f * times_s) for f in hz)


def scene(*parts, noise=3e-4):
    """Raw audio of the parts, one after another, over a hiss."""
    samples = np.concatenate(parts)
    return as_raw(samples + np.random.default_rng(0).normal(0, noise, len(samples)))


def from_python(raw, hands_free=True, codec="voice-1", fill=False, **options):
    settings = {"endpointer.enabled": hands_free} | ({"vbr_encoder.fill": True} if fill else {})
    encoder = thinwire.Encoder(GRAPHS[codec], rate_hz=RATE, settings=settings, **options)
    return encoder.push(np.frombuffer(raw, "<i2")) + encoder.finish()


def lengths(messages):
    return [len(utterance.codes) for utterance in utterances_in(messages)]


def assert_agree(ours, theirs):
    """The same utterances, with the same codes but for a few where rounding decides a near tie."""
    assert lengths(ours) == lengths(theirs)
    equal, total = count_equal_codes(utterances_in(ours), utterances_in(theirs))
    assert total - equal <= 1 + total / 200
