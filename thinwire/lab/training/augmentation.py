"""What happens to speech on its way into a handset: rooms, noise, other talkers and microphones."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from thinwire.lab.training.corpus import Clip, Corpus
from thinwire.lab.training.sounds import Sounds, at_unit_level
from thinwire.stages.codec.neural.mel import RATE_HZ
from thinwire.stages.messages import Array

_QUIET_PLACE_SHARE = 0.35
_LEVEL_SAMPLES = 160


class Augmenter:
    """Degrades crops of one length at random."""

    def __init__(
        self, length: int, corpus: Corpus, noises: Sequence[Clip], rng: np.random.Generator
    ) -> None:
        self._length, self._corpus, self._rng = length, corpus, rng
        self._sounds = Sounds(length, noises, rng)
        self._bins_hz = np.fft.rfftfreq(length, 1 / RATE_HZ).astype(np.float32)
        places = np.log1p(self._bins_hz / 300) / np.log1p(RATE_HZ / 2 / 300)
        orders = np.arange(1, 9)[:, None]
        self._ripples = (np.cos(np.pi * orders * places) / orders**0.7).astype(np.float32)

    def degrade(self, speech: Array) -> Array:
        """The speech as some handset might pick it up."""
        rng = self._rng
        if rng.random() < _QUIET_PLACE_SHARE:
            return self._record(speech)
        audio = self._reverberate(speech) if rng.random() < 0.42 else speech
        level = audio.std()
        # Each has its chance, and the range of decibels by which it lies under the speech.
        for make, chance, lowest_db, highest_db in (
            (self._sounds.any, 0.42, 2, 35),
            (self._sounds.wind, 0.2, -12, 10),
            (self._talker, 0.2, 14, 34),
            (self._babble, 0.08, 7, 30),
        ):
            if rng.random() < chance:
                gain = level * 10 ** (-rng.uniform(lowest_db, highest_db) / 20)
                audio = audio + np.float32(gain) * make()
        return self._record(audio)

    def without_speech(self) -> Array:
        """A sound that is not a voice, often with a quiet line before and after it."""
        rng = self._rng
        sound = self._sounds.wind() if rng.random() < 0.05 else self._sounds.any()
        if rng.random() < 0.6:
            first, length = (int(rng.uniform(0.1, most_s) * RATE_HZ) for most_s in (0.4, 3))
            sound[:first] = sound[first + length :] = 0
            sound += at_unit_level(self._sounds.coloured()) * 10 ** (-rng.uniform(15, 60) / 20)
        return self._record(self._reverberate(sound) if rng.random() < 0.3 else sound)

    def _reverberate(self, audio: Array) -> Array:
        """The direct sound, a few early reflections, and a tail whose treble may die sooner."""
        rng = self._rng
        length = int(rng.triangular(0.1, 0.35, 1.0) * RATE_HZ)
        noise, decay = rng.standard_normal(length), np.logspace(0, -3, length)
        bass = np.convolve(noise, np.hanning(rng.integers(4, 16)), "same")
        dull = rng.choice([0, rng.random()])
        echo = (noise * decay**dull + dull * bass) * decay
        echo[rng.integers(40, 800, 6)] += rng.standard_normal(6) * rng.uniform(0, 10)
        echo[: rng.integers(20, 200)] = 0
        echo *= 10 ** (-rng.triangular(-5, 1, 16) / 20) / np.linalg.norm(echo)
        echo[0] = 1
        size = next_fast_len(len(audio) + length, real=True)
        response = rfft((echo / np.linalg.norm(echo)).astype(np.float32), size)
        return np.asarray(irfft(rfft(audio, size) * response, size)[: len(audio)])

    def _record(self, audio: Array) -> Array:
        """Pass audio through a microphone, an amplifier and a converter."""
        rng, bins_hz = self._rng, self._bins_hz
        gains = 10 ** (rng.standard_normal(8, np.float32) * rng.uniform(0, 5) @ self._ripples / 20)
        if rng.random() < 0.25:
            gains /= np.sqrt(1 + (rng.uniform(60, 500) / (bins_hz + 1)) ** 4)
        if rng.random() < 0.07:  # A mask or a pocket muffles the voice.
            gains /= np.sqrt(1 + (bins_hz / rng.uniform(700, 3000)) ** 3)
        if rng.random() < 0.17:
            top_hz = rng.uniform(3200, 4000) if rng.random() < 0.7 else rng.uniform(4500, 7800)
            gains *= ((top_hz - bins_hz) / 250).clip(0, 1)
        audio = irfft(rfft(audio) * gains)
        if rng.random() < 0.08:
            audio = self._compress(audio)
        audio /= np.abs(audio).max() + 1e-9
        if rng.random() < 0.06:
            audio = (audio * rng.uniform(1.5, 8)).clip(-1, 1)
        audio *= 10 ** (-rng.uniform(0, 40) / 20)
        if rng.random() < 0.7:
            audio = np.round(audio * 32768) / 32768
        return np.asarray(audio, np.float32)

    def _compress(self, audio: Array) -> Array:
        """An automatic gain control lifts the quiet parts, or a noise gate lowers them."""
        starts = np.arange(0, len(audio), _LEVEL_SAMPLES)
        power = np.convolve(np.add.reduceat(audio**2, starts), np.hanning(15), "same")
        gains = (power / (power.max() + 1e-12) + 1e-3) ** self._rng.uniform(-0.3, 0.2)
        return np.asarray(audio * np.interp(np.arange(len(audio)), starts, gains[: len(starts)]))

    def _talker(self) -> Array:
        """Someone else, or a television."""
        talk = self._corpus.crop(self._length, self._rng)[0]
        return at_unit_level(self._reverberate(talk) if self._rng.random() < 0.5 else talk)

    def _babble(self) -> Array:
        talkers = range(self._rng.integers(4, 8))
        return at_unit_level(
            np.sum([self._corpus.crop(self._length, self._rng)[0] for _ in talkers], 0)
        )
