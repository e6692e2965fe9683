"""Second-order filter sections, each the coefficients b0, b1, b2, a1, a2."""

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array


def high_pass(cutoff_hz: float, rate_hz: float) -> Array:
    """A second-order Butterworth high-pass."""
    k = np.tan(np.pi * cutoff_hz / rate_hz)
    gain = 1 / (1 + np.sqrt(2) * k + k * k)
    return np.asarray(gain * np.array([1, -2, 1, 2 * (k * k - 1), 1 - np.sqrt(2) * k + k * k]))


def dc_blocker(cutoff_hz: float, rate_hz: float) -> Array:
    """A first-order high-pass."""
    k = np.tan(np.pi * cutoff_hz / rate_hz)
    return np.asarray(np.array([1, -1, 0, k - 1, 0]) / (1 + k))


def notch(centre_hz: float, width_hz: float, rate_hz: float) -> Array:
    """A section that removes one frequency; the width is taken at half power."""
    k, pull = np.tan(np.pi * width_hz / rate_hz), -2 * np.cos(2 * np.pi * centre_hz / rate_hz)
    return np.asarray(np.array([1, pull, 1, pull, 1 - k]) / (1 + k))


class Cascade:
    """Sections in series on one stream. The first must block DC.

    It starts as if the first sample had always been there, or an offset would make it ring.
    """

    def __init__(self, sections: Array) -> None:
        self._sections = sections
        self._memory: Array | None = None

    def filter(self, samples: Array) -> Array:
        """The next float32 samples, filtered."""
        if not len(samples):
            return samples
        if self._memory is None:
            b0, _, b2, _, _ = self._sections[0]
            self._memory = np.zeros((len(self._sections), 2))
            self._memory[0] = -b0 * samples[0], b2 * samples[0]
        return _run_sections(samples, self._sections, self._memory)


@compiled
def _run_sections(samples: Array, sections: Array, memory: Array) -> Array:
    filtered = np.empty(len(samples), np.float32)
    for n in range(len(samples)):
        value = float(samples[n])
        for k in range(len(sections)):
            output = sections[k, 0] * value + memory[k, 0]
            memory[k, 0] = sections[k, 1] * value - sections[k, 3] * output + memory[k, 1]
            # The offset keeps silence from decaying into slow subnormal numbers.
            memory[k, 1] = sections[k, 2] * value - sections[k, 4] * output + 1e-20
            value = output
        filtered[n] = value
    return filtered
