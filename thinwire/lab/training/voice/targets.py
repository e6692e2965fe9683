"""What the decoder should give for a crop of clean speech: its spectra, pitch and voicing."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from thinwire.lab.training.voice.networks import mel_power
from thinwire.stages.codec.neural.mel import FRAME_LENGTH, FRAME_SHIFT, RATE_HZ, WHISPER_BANDS
from thinwire.stages.codec.neural.voice_decoder import USUAL_PITCH_HZ

TELEPHONE_BANDS = 59
"""The bands that a recording at 8 kHz fills."""

_COSINES = torch.cos(
    torch.pi * (torch.arange(WHISPER_BANDS)[:, None] + 0.5) * torch.arange(5) / WHISPER_BANDS
)
_SMOOTHING = _COSINES @ torch.linalg.pinv(_COSINES)
# This is the median spectrum of the loud frames of the training sentences, in bels.
_USUAL_SPECTRUM = _COSINES @ torch.tensor([-2.954, 1.796, -0.235, 0.389, -0.205])
_POWER_FLOOR = 1e-6

_DECIMATION = 4
_PITCH_WINDOW = torch.hann_window(200)
_PITCH_LAGS = torch.arange(18, 134)  # At 8 kHz, these are the periods of 444 down to 60 Hz.


class Targets(NamedTuple):
    """Each has a row for each crop, and a column for each 10 ms."""

    log_mel: Tensor
    pitch_octaves: Tensor
    voiced: Tensor


def targets_of(speech: Tensor, narrowband: Tensor) -> Targets:
    """The targets for a batch. `narrowband` marks the crops that were recorded at 8 kHz."""
    log_mel = _standard_log_mel(speech, narrowband)
    pitch_hz, periodicity = track_pitch(speech)
    voiced = (periodicity > 0.6) & (log_mel.amax(2) > 0.55)
    return Targets(log_mel, torch.log2(pitch_hz / USUAL_PITCH_HZ), voiced.float())


def _standard_log_mel(speech: Tensor, narrowband: Tensor) -> Tensor:
    """The level and most of the microphone's colour go, so that no bits are spent on them."""
    power = mel_power(speech, WHISPER_BANDS, FRAME_LENGTH) + 1e-12
    bels = power.log10()
    loudness = torch.softmax(1.2 * bels[..., :TELEPHONE_BANDS].mean(2, keepdim=True), 1)
    offset = _USUAL_SPECTRUM.to(speech) - (loudness * bels).sum(1)
    gain = offset[:, :TELEPHONE_BANDS].mean(1, keepdim=True).clamp(max=4)
    colour = 0.7 * (offset - gain).clamp(-1.5, 1.5) @ _SMOOTHING.to(speech) * ~narrowband[:, None]
    return torch.log10(power * 10 ** (gain + colour)[:, None] + _POWER_FLOOR) / 4 + 1


def track_pitch(speech: Tensor) -> tuple[Tensor, Tensor]:
    """Each frame's pitch in hertz and its periodicity, from the normalised autocorrelation."""
    window, lags = _PITCH_WINDOW.to(speech), _PITCH_LAGS.to(speech.device)
    slow = functional.avg_pool1d(speech, 2 * _DECIMATION, _DECIMATION, _DECIMATION // 2)
    length, shift = len(_PITCH_WINDOW), FRAME_SHIFT // _DECIMATION
    frames = functional.pad(slow, (length // 2 + 10, length // 2 - 10 - shift)).unfold(
        1, length, shift
    )
    correlations = _autocorrelate((frames - frames.mean(2, keepdim=True)) * window)
    strengths = (correlations / _autocorrelate(window))[..., lags]
    # Twice the period correlates as well as the period does, so the shorter one is favoured.
    best = (strengths - 0.06 * lags.log2()).argmax(2)
    return RATE_HZ / 2 / lags[best], strengths.amax(2)


def _autocorrelate(frames: Tensor) -> Tensor:
    """The longer inverse transform gives lags at twice the rate of the frames' samples."""
    spectra = torch.fft.rfft(frames, 320)
    correlations = torch.fft.irfft(spectra.real**2 + spectra.imag**2, 640)
    return correlations / (correlations[..., :1] + 1e-12)
