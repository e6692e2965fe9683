"""Summarising a spectrum in triangular bands.

Each band is a weighted sum of neighbouring bins, whose weights rise to its centre and fall to the
centre of the next. The ear tells low frequencies apart better than high ones, and the mel scale
imitates that, so bands that are even in mels grow wider with frequency.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from thinwire.stages.errors import FormatError
from thinwire.stages.frontend.columns import map_coefficients
from thinwire.stages.frontend.spectral.spectra import (
    SILENT_POWER,
    floored_log,
    hz_to_mel,
    triangular_bands,
)
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage


def mel_corners(bands: int, low_hz: float, high_hz: float | None, rate_hz: float) -> Array:
    """The corners, in mels, of triangles that cover a range at even steps."""
    top_hz = rate_hz / 2 if high_hz is None else high_hz
    if not low_hz < top_hz <= rate_hz / 2:
        raise FormatError(f"needs low_hz under high_hz, and that at most {rate_hz / 2:g} Hz")
    return np.linspace(hz_to_mel(low_hz), hz_to_mel(top_hz), bands + 2)


def linear_log_corners(bands: int) -> Array:
    """Corners in Hz: 100 Hz apart up to 1 kHz, then five to an octave."""
    numbers = np.arange(bands + 2)
    return np.where(numbers <= 10, 100.0 * numbers, 1000 * 2 ** ((numbers - 10) / 5))


class FilterBank(Stage, name="filter_bank"):
    """Give the log amplitudes of triangular bands of a spectrum.

    On the `linear_log` scale the centres are 100 Hz apart up to 1 kHz and then five to an octave,
    so that 20 bands are those of Trimble's Table 1.
    """

    reads = ("spectrum",)
    bands: int = param(24, "How many bands.", low=1, high=256)
    scale: Literal["mel", "linear_log"] = param("mel", "How the bands are spaced.")
    low_hz: float = param(20.0, "Mel: where the lowest band begins.", low=0)
    high_hz: float | None = param(
        None, "Mel: where the highest band ends; by default half the sample rate.", low=1
    )
    pool: Literal["power", "magnitude", "log"] = param(
        "power", "Take the log of summed powers or magnitudes, or the mean of log magnitudes."
    )

    def connect(self, source: Format) -> Format:
        self._energy, rate_hz = source.energy, source.audio_rate_hz
        bins_hz = np.linspace(0, rate_hz / 2, source.width - source.energy)
        if self.scale == "mel":
            corners = mel_corners(self.bands, self.low_hz, self.high_hz, rate_hz)
            self._weights = triangular_bands(corners, hz_to_mel(bins_hz))
        else:
            corners = linear_log_corners(self.bands)
            if corners[-2] > rate_hz / 2:
                raise FormatError(f"{self.bands} bands need audio at {2 * corners[-2]:.0f} Hz")
            self._weights = triangular_bands(corners, bins_hz)
        if not self._weights.any(axis=0).all():
            raise FormatError(f"{self.bands} bands need a finer spectrum, so a larger 'size'")
        if self.pool == "log":
            self._weights /= self._weights.sum(axis=0)
        return replace(source, kind="features", width=self.bands + source.energy)

    def process(self, block: Block) -> Block:
        return map_coefficients(block, self._energy, self._amplitudes)

    def _amplitudes(self, power: Array) -> Array:
        if self.pool == "power":
            return floored_log(power @ self._weights)
        if self.pool == "magnitude":
            return np.asarray(np.log(np.sqrt(np.maximum(power, SILENT_POWER)) @ self._weights))
        return np.asarray(floored_log(power) @ self._weights / 2)
