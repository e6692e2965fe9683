"""The beeps, call tones, buzzes, clicks and tunes of machines and telephone lines.

The endpointer can ignore pure tones, but older handsets send them, and not every beep is pure.
"""

import numpy as np

from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO
from thinwire.stages.messages import Array

_RATE_HZ = TELEPHONE_AUDIO.rate_hz
_CALL_TONES_HZ = ((350, 440), (440, 480), (480, 620), (400, 450), (425,), (400,), (450,))
_DTMF_HZ = ((697, 770, 852, 941), (1209, 1336, 1477, 1633))
_NOMINAL_PEAK = 0.3


def with_tones(speech: Array, seed: int) -> Array:
    """The speech with a random signal before it, after it or under it. Silence gets one alone."""
    rng = np.random.default_rng(seed)
    signal = (_beeps, _beeps, _beeps, _beeps, _clicks, _tune, _buzz)[rng.integers(7)](rng)
    signal *= (np.abs(speech).max() or _NOMINAL_PEAK) / np.abs(signal).max()
    gap, place = _silence(rng.uniform(0, 0.35)), rng.random()
    if not speech.any():
        heard = np.concatenate([_silence(0.2), signal, _silence(0.2)])
    elif place < 0.3:
        heard = speech + np.resize(signal, len(speech)) * 10 ** (rng.uniform(-35, -12) / 20)
    else:
        signal = signal[: round(0.6 * _RATE_HZ)] * 10 ** (rng.uniform(-20, 3) / 20)
        heard = np.concatenate([signal, gap, speech] if place < 0.7 else [speech, gap, signal])
    return np.asarray(heard, np.float32)


def _beeps(rng: np.random.Generator) -> Array:
    kind, seconds = rng.integers(4), 0.05 * 20 ** rng.random()
    pitch_hz, sweep = 300 * 11 ** rng.random(), rng.choice([1, 1, 1, rng.uniform(0.6, 1.6)])
    call_hz, pieces = _CALL_TONES_HZ[rng.integers(len(_CALL_TONES_HZ))], []
    for _ in range(rng.integers(1, 2 + int(1 / seconds) // 3)):
        if kind == 0:
            beep = _sines(seconds, np.array(call_hz))
        elif kind == 1:
            beep = _sines(seconds, np.array([rng.choice(group) for group in _DTMF_HZ]))
        elif kind == 2:
            beep = _sines(seconds, np.array([pitch_hz]), sweep=sweep)
        else:  # A buzzer makes a square wave, which has the odd harmonics.
            odd = np.arange(1, 12, 2)
            beep = _sines(seconds, pitch_hz * odd, 1 / odd, sweep)
        pieces += [beep, _silence(rng.uniform(0.04, 0.35))]
    return np.concatenate(pieces[:-1])


def _tune(rng: np.random.Generator) -> Array:
    """A few plucked or held notes, like a chime or music on hold."""
    harmonics, notes = np.arange(1, 9), []
    timbre = rng.random(len(harmonics)) * harmonics ** -rng.uniform(0.5, 3)
    fade, lowest_hz = rng.uniform(0, 5), rng.uniform(130, 800)
    for _ in range(rng.integers(1, 6)):
        seconds, chord = rng.uniform(0.12, 0.5), rng.integers(13, size=rng.integers(1, 4))
        note = np.sum(
            [_sines(seconds, lowest_hz * 2 ** (n / 12) * harmonics, timbre) for n in chord], 0
        )
        notes.append(note * np.exp(-np.linspace(0, fade, len(note))))
    return np.concatenate(notes)


def _buzz(rng: np.random.Generator) -> Array:
    """The harmonics of the mains, or of a mobile phone's transmitter."""
    harmonics = np.arange(1, 30)
    timbre = rng.random(len(harmonics)) * harmonics ** -rng.uniform(0, 1.5)
    return _sines(rng.uniform(0.2, 1.2), rng.choice([50, 60, 100, 120, 217]) * harmonics, timbre)


def _clicks(rng: np.random.Generator) -> Array:
    """Clicks, pulse dialling, or the burst of noise with which a radio's squelch closes."""
    length = round(0.002 * 120 ** rng.random() * _RATE_HZ)
    click = rng.standard_normal(length) * np.exp(-np.linspace(0, rng.uniform(0, 6), length))
    count = rng.integers(1, 8) if length < 0.03 * _RATE_HZ else 1
    return np.tile(np.concatenate([click, _silence(rng.uniform(0.02, 0.15))]), count)


def _sines(seconds: float, hz: Array, amplitudes: Array | float = 1.0, sweep: float = 1.0) -> Array:
    times_s = np.cumsum(np.linspace(1, sweep, round(seconds * _RATE_HZ))) / _RATE_HZ
    heard = amplitudes * (hz * min(sweep, 1) < _RATE_HZ / 2)
    return np.asarray(np.sin(2 * np.pi * np.outer(times_s, hz), dtype=np.float32) @ heard)


def _silence(seconds: float) -> Array:
    return np.zeros(round(seconds * _RATE_HZ))
