"""Three estimates of a frame's power spectrum, all on the bins of `power_spectrum`."""

from functools import lru_cache
from typing import Literal

import numpy as np

from thinwire.stages.errors import FormatError
from thinwire.stages.frontend.predictive.linear_prediction import (
    autocorrelate,
    inverse_filter,
    levinson,
)
from thinwire.stages.frontend.predictive.plp import (
    auditory_autocorrelation,
    auditory_filters,
    autocorrelation_transform,
)
from thinwire.stages.frontend.spectral.spectra import fft_size, hz_to_bark, power_spectrum
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

_LOUDNESS_EXPONENT = 0.33


def lp_spectrum(frames: Array, size: int, order: int) -> Array:
    """The power spectrum of each row's all-pole model, at the level of the row's own."""
    predictors, _, errors = levinson(autocorrelate(frames, order))
    return np.asarray(errors[:, None] / power_spectrum(inverse_filter(predictors), size))


def plp_spectrum(frames: Array, size: int, order: int, rate_hz: float) -> Array:
    """The spectrum of each row's PLP model, taken back from Barks and loudness to Hz and power.

    It is the power in a critical band, weighted for equal loudness, so it is tilted upwards.
    """
    filters, transform, delays = _auditory_model(size, order, rate_hz)
    power = power_spectrum(frames, size)
    lags, _ = auditory_autocorrelation(power, filters, _LOUDNESS_EXPONENT, transform)
    predictors, _, errors = levinson(lags)
    loudness = errors[:, None] / np.abs(inverse_filter(predictors) @ delays) ** 2
    return np.asarray(loudness ** (1 / _LOUDNESS_EXPONENT))


@lru_cache(maxsize=16)
def _auditory_model(size: int, order: int, rate_hz: float) -> tuple[Array, Array, Array]:
    """PLP's filters and inverse FFT, and the powers of 1/z where each bin lies on its axis."""
    filters = np.ascontiguousarray(auditory_filters(size, rate_hz, step_bark=1.0).T)
    top_bark = len(filters) + 1
    if order > top_bark:
        raise FormatError(f"the PLP order can be {top_bark} at most at this sample rate")
    angles = np.pi * np.minimum(hz_to_bark(np.fft.rfftfreq(size, 1 / rate_hz)) / top_bark, 1)
    delays = np.exp(-1j * np.outer(np.arange(order + 1), angles))
    return filters, autocorrelation_transform(len(filters), order), delays


class Spectrum(Stage, name="spectrum"):
    """Give each frame's power spectrum, at even steps from 0 Hz to half the sample rate.

    It comes from the FFT, or is the smooth envelope of a linear or perceptual linear predictor.
    """

    reads = ("frames",)
    method: Literal["fft", "lp", "plp"] = param("fft", "The estimate.")
    order: int = param(14, "Poles of the lp or plp model.", low=1, high=64)
    size: int | None = param(
        None,
        "Points of the FFT; by default the power of two that holds a frame.",
        low=2,
        high=65536,
    )

    def connect(self, source: Format) -> Format:
        self._size, self._audio_rate_hz = self.size or fft_size(source.width), source.audio_rate_hz
        if self._size < source.width or self._size % 2:
            raise FormatError("needs an even size that holds a frame")
        if self.method != "fft" and self.order >= source.width:
            raise FormatError(f"order {self.order} needs frames of more samples than that")
        if self.method == "plp":
            _auditory_model(self._size, self.order, self._audio_rate_hz)
        return Format("spectrum", source.rate_hz, self._size // 2 + 1, source.audio_rate_hz)

    def process(self, block: Block) -> Block:
        if self.method == "fft":
            power = power_spectrum(block.data, self._size)
        elif self.method == "lp":
            power = lp_spectrum(block.data, self._size, self.order)
        else:
            power = plp_spectrum(block.data, self._size, self.order, self._audio_rate_hz)
        return Block(power, block.erased)
