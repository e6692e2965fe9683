"""Sounds that are not speech: noise to mix into it, and what a handset should stay silent for."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, rfft

from thinwire.lab.training.corpus import Clip
from thinwire.stages.codec.neural.mel import RATE_HZ
from thinwire.stages.messages import Array


def at_unit_level(audio: Array) -> Array:
    """The audio with a root mean square of one."""
    return np.asarray(audio / (audio.std() + 1e-9), np.float32)


class Sounds:
    """Makes random sounds of one length."""

    def __init__(self, length: int, noises: Sequence[Clip], rng: np.random.Generator) -> None:
        self._length, self._noises, self._rng = length, noises, rng
        self._times_s = np.arange(length, dtype=np.float32) / RATE_HZ
        self._bins_hz = np.fft.rfftfreq(length, 1 / RATE_HZ).astype(np.float32)

    def any(self) -> Array:
        """A sound of any kind, at unit level."""
        kinds = {
            self._recorded: 0.42,
            self.coloured: 0.14,
            self._music: 0.14,
            self._tones: 0.08,
            self._knocks: 0.08,
            self._coughs: 0.07,
            self._creak: 0.04,
            self._hum: 0.03,
        }
        return at_unit_level(list(kinds)[self._rng.choice(len(kinds), p=list(kinds.values()))]())

    def coloured(self) -> Array:
        """Steady noise, from white to brown."""
        return self._filtered((self._bins_hz + 50) ** -self._rng.uniform(0, 1.2))

    def wind(self) -> Array:
        """Rumble that comes in gusts."""
        rng = self._rng
        corner_hz, order = rng.uniform(60, 350), rng.uniform(1, 3.5)
        rumble = self._filtered((1 + (self._bins_hz / corner_hz) ** (2 * order)) ** -0.5)
        return at_unit_level(rumble * np.exp(rng.uniform(0.2, 1) * self._drift(rng.uniform(1, 5))))

    def _filtered(self, gains: Array) -> Array:
        white = rfft(self._rng.standard_normal(self._length, np.float32))
        return np.asarray(irfft(white * gains.astype(np.float32), self._length))

    def _drift(self, turns_per_s: float) -> Array:
        """A line through random points."""
        points = self._rng.standard_normal(int(self._times_s[-1] * turns_per_s) + 2)
        return np.asarray(np.interp(self._times_s * turns_per_s, np.arange(len(points)), points))

    def _resonances(self, count: int) -> Array:
        """The gains of a throat or a box."""
        centres_hz = 250 * 16 ** self._rng.random((count, 1))
        widths_hz = centres_hz * self._rng.uniform(0.05, 0.4, (count, 1))
        return np.asarray((1 / (1 + ((self._bins_hz - centres_hz) / widths_hz) ** 2)).sum(axis=0))

    def _bursts(self, most: int, rise_s: float, decay_s: float) -> Array:
        """The envelope of a few sudden sounds that die away."""
        envelope = np.zeros(self._length, np.float32)
        times_s = self._times_s[: int(7 * decay_s * RATE_HZ)]
        shape = np.minimum(times_s / rise_s, 1) * np.exp(-times_s / decay_s)
        for first in self._rng.integers(
            self._length * 9 // 10, size=self._rng.integers(1, most + 1)
        ):
            part = envelope[first : first + len(shape)]
            part += shape[: len(part)] * self._rng.uniform(0.3, 1)
        return envelope

    def _recorded(self) -> Array:
        """A recording of noise, at another speed so that a few recordings stand for many."""
        if not self._noises:
            return self.coloured()
        samples = self._noises[int(self._rng.integers(len(self._noises)))].samples
        places = np.arange(self._length) * 2 ** self._rng.uniform(-0.6, 0.5)
        whole = places.astype(np.int64)
        first = self._rng.integers(len(samples))
        before, after = (samples.take(whole + first + n, mode="wrap") * 1.0 for n in (0, 1))
        return np.asarray(before + (after - before) * (places - whole))

    def _music(self) -> Array:
        """A few instruments, each of which plays notes of one scale to one beat."""
        rng, music = self._rng, np.zeros(self._length, np.float32)
        beat, key_hz = int(rng.uniform(0.12, 0.5) * RATE_HZ), 65 * 2 ** rng.random()
        for _ in range(rng.integers(1, 5)):
            span, octave = beat * int(rng.choice([1, 1, 2, 4])), rng.integers(4)
            numbers = np.arange(1, rng.integers(2, 14))[:, None]
            strengths = rng.random(numbers.shape) * numbers ** -rng.uniform(0.3, 2)
            period = (strengths * np.sin(2 * np.pi * numbers * np.arange(512) / 512)).sum(axis=0)
            notes = rng.choice([0, 2, 4, 5, 7, 9, 11, 12], self._length // span + 2)
            note, age = np.divmod(np.arange(self._length) + rng.integers(span), span)
            vibrato = 1 + rng.choice([0, 0.008]) * self._sine(5.5)
            phase = np.cumsum((key_hz * 2 ** (octave + notes / 12))[note] * vibrato) / RATE_HZ
            envelope = np.minimum(age / rng.uniform(30, 900), 1) * np.exp(
                age * (-rng.uniform(0, 4) / span)
            )
            music += at_unit_level(period[(phase * 512).astype(np.int64) % 512] * envelope)
        if rng.random() < 0.4:
            drum = np.exp(-(np.arange(self._length) % (2 * beat)) / rng.uniform(200, 1500))
            music += at_unit_level(self.coloured() * drum)
        return music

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

    def _knocks(self) -> Array:
        """Clicks, steps, knocks and slammed doors."""
        rng = self._rng
        if rng.random() < 0.3:
            sound = self._sine(80 * 20 ** rng.random())
        else:
            sound = self.coloured() if rng.random() < 0.5 else self._filtered(self._resonances(3))
        return np.asarray(sound * self._bursts(12, 1e-4, 3e-4 * 300 ** rng.random()))

    def _coughs(self) -> Array:
        """Bursts of breath through a throat, with a rough voice in some."""
        rng = self._rng
        source = rng.standard_normal(self._length) * 0.1 + rng.choice([0, 1]) * self._pulses(
            rng.uniform(150, 500), roughness=0.25
        )
        sound = irfft(rfft(source) * self._resonances(4), self._length)
        return np.asarray(
            sound * self._bursts(4, rng.uniform(0.003, 0.03), rng.uniform(0.04, 0.14))
        )

    def _creak(self) -> Array:
        """A hinge sticks and slips, at a rate that wanders."""
        source = self._pulses(25 * 40 ** self._rng.random(), roughness=0.4)
        sound = irfft(rfft(source) * self._resonances(6), self._length)
        return np.asarray(sound * self._drift(2).clip(0))

    def _pulses(self, rate_hz: float, roughness: float) -> Array:
        rates_hz = rate_hz * np.exp(roughness * self._drift(self._rng.uniform(3, 30)))
        return np.diff(np.floor(np.cumsum(rates_hz / RATE_HZ)), prepend=0)

    def _hum(self) -> Array:
        mains_hz = float(self._rng.choice([50, 60]))
        return np.asarray(
            sum(self._sine(n * mains_hz) * self._rng.random() / n for n in range(1, 6))
        )

    def _sine(self, frequency_hz: float) -> Array:
        return np.asarray(np.sin(2 * np.pi * frequency_hz * self._times_s))
