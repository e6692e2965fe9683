"""Hermansky's perceptual linear prediction.

PLP fits a linear predictor to the spectrum as the ear hears it. The power spectrum is summed into
critical bands, which grow wider with frequency. The bands are weighted by the ear's sensitivity,
and a cube root turns their power into loudness. An inverse Fourier transform of the result serves
as the autocorrelation for Levinson's recursion. A model of low order then keeps what tells sounds
apart, and loses much of what tells speakers apart.
"""

import numpy as np

from thinwire.stages.errors import FormatError
from thinwire.stages.frontend.predictive.linear_prediction import levinson
from thinwire.stages.frontend.spectral.spectra import (
    bark_to_hz,
    critical_bands,
    equal_loudness,
    fft_size,
    hz_to_bark,
)
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

_SILENT_POWER = 1e-13  # This is far under 16-bit noise. It gives digital silence a flat spectrum.


def auditory_filters(size: int, rate_hz: float, step_bark: float, warp: float = 1.0) -> Array:
    """Critical bands weighted for equal loudness, shape (bins, bands).

    `warp` scales frequencies as a shorter vocal tract would, bending to keep the top in place.
    """
    top_hz = rate_hz / 2
    centres = np.arange(step_bark, float(hz_to_bark(top_hz)) - step_bark / 4, step_bark)
    knee_hz = 0.85 * top_hz / max(warp, 1.0)
    bins_hz = np.fft.rfftfreq(size, 1 / rate_hz)
    warped_hz = np.interp(bins_hz, [0, knee_hz, top_hz], [0, knee_hz * warp, top_hz])
    return np.asarray(critical_bands(centres, warped_hz) * equal_loudness(bark_to_hz(centres)))


def autocorrelation_transform(bands: int, order: int) -> Array:
    """The inverse FFT as a matrix (bands, order + 1), with the edge bands repeated outwards."""
    edged = np.eye(bands)[:, [0, *range(bands), bands - 1]]
    return np.ascontiguousarray(np.fft.irfft(edged)[:, : order + 1])


def auditory_autocorrelation(
    power: Array, filters: Array, exponent: float, transform: Array
) -> tuple[Array, Array]:
    """Each row's loudness autocorrelation and log power. `filters` is (bands, bins) here."""
    intensity = power @ filters.T + _SILENT_POWER
    return intensity**exponent @ transform, np.log(intensity.sum(axis=1))


class Plp(Stage, name="plp"):
    """Fit an all-pole model to each frame's auditory spectrum."""

    reads = ("frames",)
    order: int = param(5, "Poles of the model.", low=1, high=64)
    energy: bool = param(False, "Add the log of the power in all bands as a last column.")
    step_bark: float = param(1.0, "Distance between critical bands.", low=0.1, high=3)
    exponent: float = param(0.33, "The power law from intensity to loudness.", low=0.05, high=1)
    warp: float = param(1.0, "Scale frequencies, as another vocal tract would.", low=0.6, high=1.6)

    def connect(self, source: Format) -> Format:
        self._size = fft_size(source.width)
        filters = auditory_filters(self._size, source.audio_rate_hz, self.step_bark, self.warp)
        bands = filters.shape[1]
        # Each weight is used twice, for a bin's real part and for its imaginary part.
        self._filters = filters.repeat(2, axis=0).T
        if self.order > bands + 1:
            raise FormatError(f"order {self.order} needs more bands, so a smaller step_bark")
        self._transform = autocorrelation_transform(bands, self.order)
        width = self.order + self.energy
        return Format("lpc", source.rate_hz, width, source.audio_rate_hz, self.energy)

    def process(self, block: Block) -> Block:
        parts = np.fft.rfft(np.ascontiguousarray(block.data, float), self._size).view(float)
        lags, energy = auditory_autocorrelation(
            np.square(parts, out=parts), self._filters, self.exponent, self._transform
        )
        rows = levinson(lags)[0]
        return Block(np.concatenate([rows, energy[:, None]], axis=1) if self.energy else rows)
