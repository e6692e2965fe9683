"""Linear prediction of each frame."""

from typing import Literal

import numpy as np

from thinwire.stages.errors import FormatError, ParameterError
from thinwire.stages.frontend.energy import log_energy
from thinwire.stages.frontend.predictive.linear_prediction import (
    autocorrelate,
    covariance_method,
    lag_window,
    levinson,
    lpc_to_reflection,
    stabilise,
)
from thinwire.stages.frontend.spectral.spectra import NEPERS_PER_DB, floored_log
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage


class Lpc(Stage, name="lpc"):
    """Fit an all-pole model 1 / (1 - sum a[k] / z**k) to each frame.

    The covariance method is meant for a rectangular window. Where its model is unstable, the
    poles are mirrored into the unit circle. The gain is 10 log10 of the summed squared error of
    the prediction.
    """

    reads = ("frames",)
    order: int = param(10, "Poles of the model.", low=1, high=64)
    method: Literal["autocorrelation", "covariance"] = param("autocorrelation", "How it is fitted.")
    output: Literal["predictor", "reflection", "gain"] = param(
        "predictor", "The a[k], the reflection coefficients, or the gain in dB."
    )
    energy: bool = param(False, "Add the log of the frame's sum of squares as a last column.")
    lag_window_hz: float = param(
        0.0, "Autocorrelation: widen each peak by this much; 0 is none.", low=0, high=1000
    )
    white_noise: float = param(
        0.0, "Share of the power added as white noise; coders use 0.0001.", low=0, high=1
    )

    def connect(self, source: Format) -> Format:
        if self.method == "covariance" and self.lag_window_hz:
            raise ParameterError({"lag_window_hz": "the covariance method has no lag window"})
        shortest = 2 * self.order if self.method == "covariance" else self.order + 1
        if source.width < shortest:
            raise FormatError(f"order {self.order} needs frames of {shortest} samples or more")
        self._lag_weights = lag_window(self.order, self.lag_window_hz, source.audio_rate_hz)
        self._lag_weights[0] += self.white_noise
        kind = "lpc" if self.output == "predictor" else "features"
        width = (1 if self.output == "gain" else self.order) + self.energy
        return Format(kind, source.rate_hz, width, source.audio_rate_hz, self.energy)

    def process(self, block: Block) -> Block:
        predictors, reflections, errors = self._fit(block.data)
        if self.output == "gain":
            rows = floored_log(errors)[:, None] / NEPERS_PER_DB
        else:
            rows = predictors if self.output == "predictor" else reflections
        if self.energy:
            rows = np.concatenate([rows, log_energy(block.data)], axis=1)
        return Block(rows, block.erased)

    def _fit(self, frames: Array) -> tuple[Array, Array, Array]:
        if self.method == "autocorrelation":
            return levinson(autocorrelate(frames, self.order) * self._lag_weights)
        predictors, errors = covariance_method(frames, self.order, self.white_noise)
        predictors = stabilise(predictors)
        return predictors, lpc_to_reflection(predictors), errors
