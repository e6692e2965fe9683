"""Cepstra of a filter bank.

Neighbouring bands of a filter bank rise and fall together. A cosine transform turns their logs into
values that are nearly independent, of which the first few hold the broad shape of the spectrum.
With mel bands, these are the mel-frequency cepstral coefficients (MFCCs).
"""

from dataclasses import replace

import numpy as np

from thinwire.stages.errors import FormatError
from thinwire.stages.frontend.cepstrum import sine_lifter
from thinwire.stages.frontend.columns import map_coefficients
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage


def cosine_basis(bands: int, indices: Array) -> Array:
    """These vectors of the orthonormal DCT-II, shape (bands, indices)."""
    cosines = np.cos(np.pi / bands * np.outer(np.arange(bands) + 0.5, indices))
    return np.asarray(cosines * np.sqrt(np.where(indices == 0, 1, 2) / bands))


class Dct(Stage, name="dct"):
    """Turn log filter bank amplitudes into mel cepstra, by the orthonormal cosine transform."""

    reads = ("features",)
    count: int = param(12, "How many cepstra.", low=1, high=256)
    c0: bool = param(False, "Begin with c0, the mean level, and not with c1.")
    lifter: float = param(0.0, "Length of the sine lifter; 0 is none.", low=0, high=512)

    def connect(self, source: Format) -> Format:
        self._energy, bands = source.energy, source.width - source.energy
        indices = np.arange(self.count) + (not self.c0)
        if indices[-1] >= bands:
            raise FormatError(f"{self.count} cepstra need {indices[-1] + 1} bands or more")
        self._basis = cosine_basis(bands, indices) * sine_lifter(indices, self.lifter)
        return replace(source, width=self.count + source.energy)

    def process(self, block: Block) -> Block:
        return map_coefficients(block, self._energy, lambda rows: rows @ self._basis)
