"""What happens to speech on its way to the decoder: rooms, noise, microphones and lost messages."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from thinwire.lab.training.voice.corpus import Clip, Corpus
from thinwire.stages.codec.neural.mel import RATE_HZ
from thinwire.stages.codec.neural.quantizer import FRAME_BYTES
from thinwire.stages.messages import Array

_BIT_RATE_SHARES = (0.15, 0.5, 0.1, 0.25)
_FRAMES_IN_A_MESSAGE = (1, 2, 3, 5, 8, 12, 23)


class Augmenter:
    """Degrades crops of one length at random."""

    def __init__(
        self, length: int, corpus: Corpus, noises: Sequence[Clip], rng: np.random.Generator
    ) -> None:
        self._length, self._corpus, self._noises, self._rng = length, corpus, noises, rng
        self._times_s = np.arange(length, dtype=np.float32) / RATE_HZ
        self._bins_hz = np.fft.rfftfreq(length, 1 / RATE_HZ).astype(np.float32)
        places = np.log1p(self._bins_hz / 300) / np.log1p(RATE_HZ / 2 / 300)
        orders = np.arange(1, 9)[:, None]
        self._ripples = (np.cos(np.pi * orders * places) / orders**0.7).astype(np.float32)

    def degrade(self, speech: Array) -> Array:
        """The speech as some handset might pick it up."""
        rng = self._rng
        audio = self._reverberate(speech) if rng.random() < 0.2 else speech
        if rng.random() < 0.35:
            level = np.float32(speech.std() * 10 ** (-rng.uniform(5, 35) / 20))
            audio = audio + level * _unit(self._babble() if rng.random() < 0.2 else self._noise())
        return self._record(audio)

    def without_speech(self) -> Array:
        """A sound that is not a voice, often with a quiet line before and after it."""
        rng, sound = self._rng, _unit(self._noise())
        if rng.random() < 0.6:
            start_s = rng.uniform(0.1, 0.5)
            sounding = (self._times_s > start_s) & (self._times_s < start_s + rng.uniform(0.1, 3))
            sound = sound * sounding + _unit(self._coloured()) * 10 ** (-rng.uniform(15, 60) / 20)
        return self._record(sound)

    def bytes_present(self, frames: int) -> Array:
        """Which bytes of each frame arrive: one bit rate, less messages lost or thinned."""
        rng = self._rng
        sizes = np.full(frames, 1 + rng.choice(FRAME_BYTES, p=_BIT_RATE_SHARES))
        if rng.random() < 0.18:
            span, lanes = int(rng.choice(_FRAMES_IN_A_MESSAGE)), rng.choice([1, 2, 2, 3])
            # Interleaving deals each run of frames over several messages in turn.
            places = np.arange(frames) + rng.integers(span * lanes)
            messages = places // (span * lanes) * lanes + places % lanes
            harmed = rng.random(messages.max() + 1) < rng.uniform(0.05, 0.3)
            sizes[harmed[messages]] = int(rng.random() < 0.15)
        return np.asarray(sizes[:, None] > np.arange(FRAME_BYTES), np.float32)

    def _reverberate(self, audio: Array) -> Array:
        rng = self._rng
        length = int(rng.uniform(0.1, 0.7) * RATE_HZ)
        echo = rng.standard_normal(length) * np.logspace(0, -3, length)
        echo[:40] = 0
        echo *= 10 ** (-rng.uniform(0, 15) / 20) / np.linalg.norm(echo)
        echo[0] = 1
        size = next_fast_len(len(audio) + length, real=True)
        response = rfft((echo / np.linalg.norm(echo)).astype(np.float32), size)
        return np.asarray(irfft(rfft(audio, size) * response, size)[: len(audio)])

    def _record(self, audio: Array) -> Array:
        """Pass audio through a microphone, an amplifier and a converter."""
        rng, bins_hz = self._rng, self._bins_hz
        gains = 10 ** (rng.standard_normal(8, np.float32) * rng.uniform(0, 5) @ self._ripples / 20)
        if rng.random() < 0.25:
            gains /= np.sqrt(1 + (rng.uniform(60, 400) / (bins_hz + 1)) ** 4)
        if rng.random() < 0.2:
            top_hz = rng.uniform(3500, 4000) if rng.random() < 0.75 else rng.uniform(4500, 7800)
            gains *= ((top_hz - bins_hz) / 250).clip(0, 1)
        audio = irfft(rfft(audio) * gains)
        audio /= np.abs(audio).max() + 1e-9
        if rng.random() < 0.05:
            audio = (audio * rng.uniform(1.5, 5)).clip(-1, 1)
        audio *= 10 ** (-rng.uniform(0, 36) / 20)
        if rng.random() < 0.7:
            audio = np.round(audio * 32768) / 32768
        return np.asarray(audio, np.float32)

    def _babble(self) -> Array:
        talkers = range(self._rng.integers(4, 8))
        return np.asarray(sum(self._corpus.crop(self._length, self._rng)[0] for _ in talkers))

    def _noise(self) -> Array:
        makers = (self._recorded, self._coloured, self._hum, self._tones, self._clicks)
        return makers[self._rng.choice(len(makers), p=(0.46, 0.22, 0.04, 0.16, 0.12))]()

    def _recorded(self) -> Array:
        if not self._noises:
            return self._coloured()
        samples = self._noises[int(self._rng.integers(len(self._noises)))].samples
        places = np.arange(self._length) + self._rng.integers(len(samples))
        return samples.take(places, mode="wrap").astype(np.float32)

    def _coloured(self) -> Array:
        white = rfft(self._rng.standard_normal(self._length, np.float32))
        return np.asarray(irfft(white * (self._bins_hz + 50) ** -self._rng.uniform(0, 1.2)))

    def _hum(self) -> Array:
        mains_hz = float(self._rng.choice([50, 60]))
        return np.asarray(
            sum(self._sine(n * mains_hz) * self._rng.random() / n for n in range(1, 6))
        )

    def _tones(self) -> Array:
        rng = self._rng
        chord = sum(self._sine(300 * 10 ** rng.random()) for _ in range(rng.integers(1, 4)))
        if rng.random() < 0.25:  # A siren or a whistle glides.
            glide = rng.uniform(0, 0.5) * self._sine(rng.uniform(0.2, 4))
            chord = np.sin(2 * np.pi * np.cumsum(500 * 4 ** rng.random() * (1 + glide)) / RATE_HZ)
        if rng.random() < 0.2:
            chord = np.sign(chord)
        cadence = (self._times_s / rng.uniform(0.15, 2) + rng.random()) % 1 < rng.uniform(0.1, 0.9)
        return np.asarray(chord * cadence)

    def _clicks(self) -> Array:
        rng, envelope = self._rng, np.zeros(self._length, np.float32)
        decay = np.logspace(0, -3, rng.integers(20, 3000))
        for first in rng.integers(self._length - len(decay), size=rng.integers(1, 15)):
            envelope[first : first + len(decay)] += decay * rng.uniform(0.3, 1)
        rings = rng.random() < 0.35  # A knock has a pitch.
        sound = self._sine(80 * 20 ** rng.random()) if rings else self._coloured()
        return np.asarray(sound * envelope)

    def _sine(self, frequency_hz: float) -> Array:
        return np.asarray(np.sin(2 * np.pi * frequency_hz * self._times_s))


def _unit(audio: Array) -> Array:
    return np.asarray(audio / (audio.std() + 1e-9), np.float32)
