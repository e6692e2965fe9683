"""Making a voice from the decoder's spectra and pitch, with a source and a filter."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thinwire.stages.codec.neural.mel import (
    FRAME_SHIFT,
    RATE_HZ,
    WHISPER_BANDS,
    WINDOW,
    band_edges_hz,
    mel_power,
    power_of,
)
from thinwire.stages.codec.neural.voice_decoder import PITCH, VOICING
from thinwire.stages.codec.neural.voice_encoder import DECODED
from thinwire.stages.errors import FormatError
from thinwire.stages.messages import Array, Block, End, Format, Message, Start
from thinwire.stages.stage import UtteranceStage

_FFT_SIZE = 1024
_BINS_HZ = np.fft.rfftfreq(_FFT_SIZE, 1 / RATE_HZ)
_CENTRES_HZ = band_edges_hz(WHISPER_BANDS)[1:-1]
_BANDS_TO_BINS = np.array([np.interp(_BINS_HZ, _CENTRES_HZ, row) for row in np.eye(WHISPER_BANDS)])
_PIECE_WINDOW = np.hanning(2 * FRAME_SHIFT + 1)[:-1]
_SOURCE_BAND_POWER = (WINDOW**2).sum() * len(WINDOW) / RATE_HZ
_BREATHY_FROM_HZ = 4500.0
_CORRECTIONS = 2
_PEAK = 0.9


class Vocoder(UtteranceStage, name="vocoder"):
    """Turn a `voice_decoder`'s frames into speech at 16 kHz.

    Glottal pulses at the decoded pitch and noise are mixed by the voicing, and shaped by a
    minimum-phase filter, as a vocal tract shapes them.
    """

    reads = ("features",)

    def connect(self, source: Format) -> Format:
        if source != DECODED:
            raise FormatError("takes a voice_decoder's frames")
        return Format("audio", float(RATE_HZ))

    def conclude(self, block: Block | None, start: Start, end: End) -> Sequence[Message]:
        return [start, end] if block is None else [start, Block(synthesize(block.data)), end]


def synthesize(frames: Array) -> Array:
    """The samples for one utterance's frames."""
    pitch_hz = _smoothed(frames[:, PITCH].astype(float))
    wanted = _envelope(power_of(frames[:, :WHISPER_BANDS].astype(float)), pitch_hz)
    source = _source_spectra(pitch_hz, frames[:, VOICING])
    gains = wanted - np.log(_SOURCE_BAND_POWER)
    samples = _filtered(source, gains)
    for _ in range(_CORRECTIONS):
        # Overlapping frames blur each other, so the result is measured and the filter adjusted.
        padded = np.pad(samples, (len(WINDOW) // 2, len(WINDOW) // 2 - FRAME_SHIFT))
        made = _envelope(mel_power(padded, WHISPER_BANDS, len(WINDOW)), pitch_hz)
        gains = gains + 0.7 * (wanted - made).clip(-2, 2)
        samples = _filtered(source, gains)
    return np.asarray(samples * min(1, _PEAK / (np.abs(samples).max() + 1e-9)), np.float32)


def _smoothed(pitch_hz: Array) -> Array:
    """Without jitter from frame to frame, which sounds hoarse."""
    around = sliding_window_view(np.pad(np.log(pitch_hz), 3, "edge"), 7)
    weights = np.hanning(9)[1:-1]
    return np.asarray(np.exp(around @ weights / weights.sum()))


def _envelope(band_power: Array, pitch_hz: Array) -> Array:
    """The log power at each bin, averaged over one harmonic's width so that none stands out."""
    power = np.exp(np.log(band_power + 1e-10) @ _BANDS_TO_BINS)
    totals = np.pad(power.cumsum(axis=1), ((0, 0), (1, 0)))
    reach = np.round(pitch_hz / 2 / _BINS_HZ[1]).astype(int)[:, None]
    bins = np.arange(len(_BINS_HZ))
    low, high = (bins - reach).clip(0), (bins + reach + 1).clip(max=len(bins))
    sums = np.take_along_axis(totals, high, 1) - np.take_along_axis(totals, low, 1)
    return np.asarray(np.log(sums.clip(1e-12) / (high - low)))


def _source_spectra(pitch_hz: Array, voicing: Array) -> Array:
    """Each frame's piece of a source with a flat spectrum. Even a vowel is noise at the top."""
    length = len(pitch_hz) * FRAME_SHIFT
    voiced = ((voicing - 0.15) / 0.3).clip(0, 1)[:, None]
    periodic = voiced / (1 + (_BINS_HZ / _BREATHY_FROM_HZ) ** 6)
    pulses = _pulses(np.interp(np.arange(length) / FRAME_SHIFT, np.arange(len(pitch_hz)), pitch_hz))
    noise = np.random.default_rng(0).standard_normal(length)
    return np.asarray(np.sqrt(periodic) * _pieces(pulses) + np.sqrt(1 - periodic) * _pieces(noise))


def _pulses(pitch_hz: Array) -> Array:
    """Equal harmonics up to near half the sample rate, summed in closed form, with unit power."""
    phase = np.pi * (np.cumsum(pitch_hz / RATE_HZ) % 1) + 1e-9
    harmonics = np.floor(0.47 * RATE_HZ / pitch_hz)
    cosines = np.sin((2 * harmonics + 1) * phase) / (2 * np.sin(phase)) - 0.5
    return np.asarray(cosines * np.sqrt(2 / harmonics))


def _pieces(samples: Array) -> Array:
    padded = np.pad(samples, (FRAME_SHIFT, 0))
    pieces = sliding_window_view(padded, len(_PIECE_WINDOW))[::FRAME_SHIFT]
    return np.asarray(np.fft.rfft(pieces * _PIECE_WINDOW, _FFT_SIZE))


def _filtered(source: Array, log_power: Array) -> Array:
    """Pass each piece through the minimum-phase filter of its frame, and add them up."""
    cepstra = np.fft.irfft(log_power / 2)[:, : _FFT_SIZE // 2]
    cepstra[:, 1:] *= 2
    pieces = np.fft.irfft(source * np.exp(np.fft.rfft(cepstra, _FFT_SIZE)))
    spans = _FFT_SIZE // FRAME_SHIFT
    output = np.zeros((len(pieces) + spans, FRAME_SHIFT))
    for n in range(spans):
        output[n : n + len(pieces)] += pieces[:, n * FRAME_SHIFT : (n + 1) * FRAME_SHIFT]
    return output[1 : len(pieces) + 1].ravel()
