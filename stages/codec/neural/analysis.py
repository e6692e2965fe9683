"""The voice encoder's input: log-mel frames, less a running mean that takes out the microphone.

These constants are part of the `voice-1` codec, so they can never change.
"""

import numpy as np

from thinwire.stages.codec.neural.mel import FRAME_LENGTH, FRAME_SHIFT, mel_power
from thinwire.stages.messages import Array

BANDS = 64
FFT_SIZE = 512
SUBFRAMES = 4
"""The 10 ms spectra in one frame of codes."""
FRAME_SAMPLES = SUBFRAMES * FRAME_SHIFT
OVERLAP_SAMPLES = FRAME_LENGTH - FRAME_SHIFT
INPUTS = (SUBFRAMES + 1) * BANDS

POWER_FLOOR = 1e-9
MEAN_DECAY = 0.98
"""What is left of the running mean's past after one frame, so it remembers two seconds."""
LOUDNESS_EXPONENT = 0.4
"""Loud frames count for more in the mean, so that it follows the voice and not the pauses."""
LOWEST_NEPERS = -12.0
"""Whatever lies further under the mean is the same silence."""
DEVIATION_SCALE, MEAN_OFFSET, MEAN_SCALE = 3.0, 9.0, 6.0


class Analysis:
    """Turns one utterance's samples into a row of `INPUTS` values for each 40 ms."""

    def __init__(self) -> None:
        self._held: Array = np.zeros(OVERLAP_SAMPLES)
        self._sum: Array = np.zeros(BANDS)
        self._weight = 0.0

    @property
    def missing_samples(self) -> int:
        """How many more samples would complete the frame that has been begun."""
        return -(len(self._held) - OVERLAP_SAMPLES) % FRAME_SAMPLES

    def push(self, samples: Array) -> Array:
        """The rows that these samples complete."""
        held = np.concatenate([self._held, samples])
        count = (len(held) - OVERLAP_SAMPLES) // FRAME_SAMPLES
        self._held = held[count * FRAME_SAMPLES :]
        if not count:
            return np.zeros((0, INPUTS))
        power = mel_power(held[: count * FRAME_SAMPLES + OVERLAP_SAMPLES], BANDS, FFT_SIZE)
        spectra = np.log(power + POWER_FLOOR).reshape(count, SUBFRAMES, BANDS)
        means = np.array([self._update_mean(frame) for frame in spectra.mean(axis=1)])
        deviations = (spectra - means[:, None]).clip(LOWEST_NEPERS).reshape(count, -1)
        return np.hstack([deviations / DEVIATION_SCALE, (means + MEAN_OFFSET) / MEAN_SCALE])

    def _update_mean(self, spectrum: Array) -> Array:
        weight = np.exp(LOUDNESS_EXPONENT * spectrum.mean())
        self._sum = MEAN_DECAY * self._sum + weight * spectrum
        self._weight = MEAN_DECAY * self._weight + weight
        return np.asarray(self._sum / self._weight)
