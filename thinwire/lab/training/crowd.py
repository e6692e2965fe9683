"""The sound of a crowded room, made from a manifest's own speakers.

Generated babble is too easy to tell from speech: a model trained on it alone hears words in a café.
"""

from collections.abc import Sequence

import numpy as np

from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO
from thinwire.lab.corpus.manifest import Recording
from thinwire.stages.audio.augment.noise import read_resampled, snr_db
from thinwire.stages.audio.augment.reverb import Reverb
from thinwire.stages.harness import run_stage, utterance
from thinwire.stages.messages import Array, Block

_RATE_HZ = TELEPHONE_AUDIO.rate_hz
_TRACKS = 40
_TRACK_S = 40
_TALKERS = (5, 20)  # with fewer, their words are plain enough to count as spoken
_SNR_DB = (3, 22)
_SEGMENT_LENGTH = 160
_TALKER_DOWN_DB = (17, 38)
# The handset's gain control would raise a talker who began earlier to the level of the speech.
_TALKER_BEFORE_S, _TALKER_AFTER_S = 0.25, 0.7


class Crowd:
    """Tracks of distant talkers, of which each use mixes a few."""

    def __init__(self, recordings: Sequence[Recording], rng: np.random.Generator) -> None:
        self._tracks = [_distant_talker(recordings, rng) for _ in range(_TRACKS)]

    def around(self, speech: Array, seed: int) -> Array:
        """The speech, or silence, with a random crowd mixed in."""
        rng, noise = np.random.default_rng(seed), np.zeros(len(speech), np.float32)
        for number in rng.integers(_TRACKS, size=rng.integers(*_TALKERS)):
            track = self._tracks[number]
            first = rng.integers(max(len(track) - len(speech), 1))
            noise += rng.lognormal(0, 0.3) * np.resize(track[first:][: len(speech)], len(speech))
        scale = 10 ** ((snr_db(speech, noise, _SEGMENT_LENGTH) - rng.uniform(*_SNR_DB)) / 20)
        return np.asarray(speech + scale * noise, np.float32)

    def one_behind(self, speech: Array, seed: int) -> Array:
        """The speech with one faint talker, who begins before it and goes on after it."""
        rng = np.random.default_rng(seed)
        before, after = (
            round(rng.uniform(0, s) * _RATE_HZ) for s in (_TALKER_BEFORE_S, _TALKER_AFTER_S)
        )
        speech, track = np.pad(speech, (before, after)), self._tracks[rng.integers(_TRACKS)]
        talk = track.take(rng.integers(len(track)) + np.arange(len(speech)), mode="wrap")
        scale = np.abs(speech).max() / (np.abs(talk).max() + 1e-9)
        return np.asarray(
            speech + talk * scale * 10 ** (-rng.uniform(*_TALKER_DOWN_DB) / 20), np.float32
        )


def _distant_talker(recordings: Sequence[Recording], rng: np.random.Generator) -> Array:
    pieces: list[Array] = []
    while sum(map(len, pieces)) < _TRACK_S * _RATE_HZ:
        samples = read_resampled(recordings[int(rng.integers(len(recordings)))].path, _RATE_HZ)
        pieces.append(samples / (samples.std() + 1e-9))
    room = Reverb(
        decay_s=rng.uniform(0.3, 0.9), direct_db=rng.uniform(-8, 3), seed=int(rng.integers(1 << 31))
    )
    heard = run_stage(room, TELEPHONE_AUDIO, utterance(np.concatenate(pieces), TELEPHONE_AUDIO))
    return next(message.data for message in heard if isinstance(message, Block))
