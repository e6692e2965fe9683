"""Cepstra of an all-pole model or of a spectrum.

A cepstrum is the Fourier transform of a log spectrum. Its first few values describe the broad shape
of the spectrum, which tells speech sounds apart, and the later ones describe fine detail such as
the pitch. The first values are also much the largest, so a lifter weights them to a similar size.
"""

from dataclasses import replace

import numpy as np

from thinwire.stages.errors import FormatError
from thinwire.stages.frontend.columns import map_coefficients
from thinwire.stages.frontend.predictive.linear_prediction import lpc_to_cepstrum
from thinwire.stages.frontend.predictive.lsp import lsp_to_lpc
from thinwire.stages.frontend.spectral.spectra import floored_log
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage


def sine_lifter(indices: Array, length: float) -> Array:
    """The band-pass weights 1 + L/2 sin(pi n / L) of the cepstra n; a length of 0 is none."""
    if not length:
        return np.ones(len(indices))
    return np.asarray(1 + length / 2 * np.sin(np.pi * indices / length))


def real_cepstrum(power: Array) -> Array:
    """The inverse FFT of the log magnitude, from c0 on, for rows of power spectra."""
    return np.fft.irfft(floored_log(power) / 2)


class Cepstrum(Stage, name="cepstrum"):
    """Turn predictor coefficients or line spectral pairs into cepstra, from c1 on.

    A spectrum gives its real cepstrum, which for an all-pole model is half as large.
    """

    reads = ("lpc", "lsp", "spectrum")
    count: int = param(12, "How many cepstra.", low=1, high=256)
    lifter: float = param(0.0, "Length of the sine lifter; 0 is none.", low=0, high=512)

    def connect(self, source: Format) -> Format:
        if source.kind == "spectrum" and self.count >= source.width - source.energy:
            raise FormatError(f"{self.count} cepstra need a spectrum with more values than that")
        self._source = source
        self._weights = sine_lifter(np.arange(1, self.count + 1), self.lifter)
        return replace(source, kind="features", width=self.count + source.energy)

    def process(self, block: Block) -> Block:
        return map_coefficients(block, self._source.energy, self._cepstra)

    def _cepstra(self, rows: Array) -> Array:
        if self._source.kind == "spectrum":
            return np.asarray(real_cepstrum(rows)[:, 1 : self.count + 1] * self._weights)
        predictors = lsp_to_lpc(rows) if self._source.kind == "lsp" else rows
        return np.asarray(lpc_to_cepstrum(predictors, self.count) * self._weights)
