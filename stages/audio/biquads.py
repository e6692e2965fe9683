"""Second-order filter sections, each the coefficients b0, b1, b2, a1, a2.

A biquad is a filter whose output is a weighted sum of the present input, the last two inputs
(weights b0 to b2) and its own last two outputs (weights -a1 and -a2). Steeper filters are made by
running several in series. Each keeps two numbers between samples, in transposed direct form II.
"""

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
    k, middle = np.tan(np.pi * width_hz / rate_hz), -2 * np.cos(2 * np.pi * centre_hz / rate_hz)
    return np.asarray(np.array([1, middle, 1, middle, 1 - k]) / (1 + k))


class Cascade:
    """Two or three sections in series on one stream. The first must block DC.

    Its memory starts as if the first sample had always been there. Otherwise a constant offset in
    the audio would look like a step, and the filter would ring.
    """

    def __init__(self, sections: Array) -> None:
        # The output is substituted into the update of the memory, so that the processor can begin a
        # sample before it has finished the last.
        self._sections = sections.copy()
        self._sections[:, 1:3] -= sections[:, :1] * sections[:, 3:]
        self._memory: Array | None = None

    def filter(self, samples: Array) -> Array:
        """The next float32 samples, filtered."""
        if not len(samples):
            return samples
        if self._memory is None:
            b0, _, c2, _, a2 = self._sections[0]
            self._memory = np.zeros((3, 2))
            self._memory[0] = -b0 * samples[0], (c2 + b0 * a2) * samples[0]
        return _run_sections(samples, self._sections, self._memory)


@compiled
def _run_sections(samples: Array, sections: Array, memory: Array) -> Array:
    """Run all the sections in one loop, which takes little longer than running one."""
    filtered = np.empty(len(samples), np.float32)
    first, second, third = _pair(memory[0]), _pair(memory[1]), _pair(memory[2])
    for n in range(len(samples)):
        value, first = _step(float(samples[n]), sections, 0, first)
        value, second = _step(value, sections, 1, second)
        if len(sections) == 3:
            value, third = _step(value, sections, 2, third)
        filtered[n] = value
    for k, pair in enumerate((first, second, third)):
        memory[k, 0], memory[k, 1] = pair
    return filtered


@compiled
def _pair(row: Array) -> tuple[float, float]:
    return row[0], row[1]


@compiled
def _step(
    value: float, sections: Array, k: int, memory: tuple[float, float]
) -> tuple[float, tuple[float, float]]:
    """Section k's output for one sample, and its new memory."""
    b0, c1, c2 = sections[k, 0], sections[k, 1], sections[k, 2]
    a1, a2 = sections[k, 3], sections[k, 4]
    z1, z2 = memory
    # The offset keeps silence from decaying into slow subnormal numbers.
    return b0 * value + z1, (c1 * value + z2 - a1 * z1, c2 * value + 1e-20 - a2 * z1)
