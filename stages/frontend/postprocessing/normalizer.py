"""Taking the microphone and the speaker's level out of features.

A microphone multiplies every frame's spectrum by the same curve. After the logarithm, that is the
same vector added to every frame, so subtracting the mean of the frames removes it. This is known as
cepstral mean normalisation.
"""

from typing import Literal

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.frontend.spectral.spectra import NEPERS_PER_DB
from thinwire.stages.messages import Array, Block, Format, join_blocks
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

# A constant column then stays at zero, and rounding errors are not amplified.
_LEAST_VARIANCE = 1e-6


@compiled
def running_statistics(
    rows: Array, erased: Array, state: Array, memory_frames: float
) -> tuple[Array, Array, Array]:
    """Each column's mean, variance and peak as of each row, fading over `memory_frames`.

    `state` holds the weight so far and those three for each column, and is updated.
    """
    history = np.empty((3, len(rows), rows.shape[1]))
    keep = np.exp(-1 / memory_frames)
    for column in range(rows.shape[1]):
        weight, mean, variance, peak = state[column]
        for row in range(len(rows)):
            value = rows[row, column]
            if not erased[row]:
                peak = max(peak - 1 / memory_frames, value) if weight else value
                weight = keep * weight + 1
                step = value - mean
                mean += step / weight
                variance += (step * (value - mean) - variance) / weight
            history[0, row, column] = mean if weight else value
            history[1, row, column] = variance
            history[2, row, column] = peak if weight else value
        state[column] = weight, mean, variance, peak
    return history[0], history[1], history[2]


class Normalizer(Stage, name="normalizer"):
    """Subtract each coefficient's mean, and measure the energy column from its peak.

    The `utterance` mode gives nothing until an utterance ends. The `running` mode answers at once,
    from the past of the whole stream. Erased frames are normalised but not counted.
    """

    reads = ("features",)
    mode: Literal["utterance", "running"] = param("utterance", "Which frames are measured.")
    mean: bool = param(True, "Subtract the mean of each column but the energy.")
    variance: bool = param(False, "Divide those columns by their standard deviation.")
    energy: bool = param(True, "Subtract the peak from the energy column, if there is one.")
    range_db: float = param(
        50.0, "Lower energy is raised to this far under the peak.", low=6, high=200
    )
    memory_s: float = param(
        3.0, "Running: speech this old counts 1/e as much.", low=0.05, high=3600
    )

    def connect(self, source: Format) -> Format:
        self._source = source
        return source

    def open(self) -> None:
        self._state = np.zeros((self._source.width, 4))

    def start(self) -> None:
        self._held: list[Block] = []

    def process(self, block: Block) -> Block | None:
        if self.mode == "utterance":
            self._held.append(block)
            return None
        rows = np.ascontiguousarray(block.data, float)
        memory = self.memory_s * self._source.rate_hz
        return self._apply(
            block, *running_statistics(rows, block.erased_rows(), self._state, memory)
        )

    def flush(self) -> Block | None:
        if not self._held:
            return None
        block, self._held = join_blocks(self._held), []
        erased = block.erased_rows()
        counted = block.data if erased.all() else block.data[~erased]
        return self._apply(block, counted.mean(axis=0), counted.var(axis=0), counted.max(axis=0))

    def _apply(self, block: Block, mean: Array, variance: Array, peak: Array) -> Block:
        rows = block.data.astype(float)
        if self.mean:
            rows -= mean
        if self.variance:
            rows /= np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
        if self._source.energy:
            energy, depth = block.data[:, -1], self.range_db * NEPERS_PER_DB
            rows[:, -1] = np.maximum(energy - peak[..., -1], -depth) if self.energy else energy
        return Block(rows, block.erased)
