"""Removing a DC offset and mains hum."""

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.stage import Stage

_MAINS_HZ = (50, 60)
_DC_CUTOFF_HZ = 15.0
_NOTCH_WIDTH_HZ = 25.0  # no voice is this low, and a wide notch settles quickly


def dc_blocker(rate_hz: float) -> Array:
    """A first-order high-pass, as the section b0, b1, b2, a1, a2."""
    k = np.tan(np.pi * _DC_CUTOFF_HZ / rate_hz)
    return np.asarray(np.array([1, -1, 0, k - 1, 0]) / (1 + k))


def notch(centre_hz: float, width_hz: float, rate_hz: float) -> Array:
    """A section that removes one frequency; the width is taken at half power."""
    k, pull = np.tan(np.pi * width_hz / rate_hz), -2 * np.cos(2 * np.pi * centre_hz / rate_hz)
    return np.asarray(np.array([1, pull, 1, pull, 1 - k]) / (1 + k))


@compiled
def run_sections(samples: Array, sections: Array, memory: Array) -> Array:
    """Run second-order sections in series. `memory`, shape (sections, 2), carries over."""
    filtered = np.empty(len(samples), np.float32)
    for n in range(len(samples)):
        value = float(samples[n])
        for k in range(len(sections)):
            # The offset keeps silence from decaying into slow subnormal numbers.
            output = sections[k, 0] * value + memory[k, 0] + 1e-20
            memory[k, 0] = sections[k, 1] * value - sections[k, 3] * output + memory[k, 1]
            memory[k, 1] = sections[k, 2] * value - sections[k, 4] * output
            value = output
        filtered[n] = value
    return filtered


class HumFilter(Stage, name="hum_filter"):
    """Remove a DC offset, and mains hum at 50 and 60 Hz.

    Speech passes almost as it was, so a model need not be trained anew. The hum's harmonics
    stay, as they lie among those of the voice.
    """

    reads = ("audio",)

    def connect(self, source: Format) -> Format:
        notches = [notch(hz, _NOTCH_WIDTH_HZ, source.rate_hz) for hz in _MAINS_HZ]
        self._sections = np.stack([dc_blocker(source.rate_hz), *notches])
        return source

    def start(self) -> None:
        self._memory: Array | None = None

    def process(self, block: Block) -> Block:
        samples = np.ascontiguousarray(block.data, np.float32)
        if self._memory is None:  # as if the first sample had always been there, or DC would ring
            self._memory = np.zeros((len(self._sections), 2))
            self._memory[0, 0] = -self._sections[0, 0] * samples[0]
        return Block(run_sections(samples, self._sections, self._memory), block.erased)
