"""Changing the sample rate of a stream."""

from fractions import Fraction
from typing import Literal, Protocol

import numpy as np
import soxr

from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage


def thesis_filter(up: int, down: int) -> Array:
    """A Hamming-windowed low-pass of unit gain: order 30 and cutoff pi/5 for 20 to 8 kHz.

    Other ratios keep its three zero crossings a side, and so its wide transition band.
    """
    period = max(up, down)
    taps = np.sinc(np.arange(-3 * period, 3 * period + 1) / period) * np.hamming(6 * period + 1)
    return np.asarray(taps / taps.sum())


class _Converter(Protocol):
    def resample_chunk(self, samples: Array, last: bool = False) -> Array: ...


class _Polyphase:
    """Up-sample, filter and down-sample, computing only the samples that are kept."""

    def __init__(self, up: int, down: int) -> None:
        self._up, self._down = up, down
        taps = up * thesis_filter(up, down)
        self._centre = len(taps) // 2
        self._phases = np.pad(taps, (0, -len(taps) % up)).reshape(-1, up).T
        self._reach = self._phases.shape[1]
        self._held = np.zeros(self._reach, np.float32)
        self._taken = self._given = 0

    def resample_chunk(self, samples: Array, last: bool = False) -> Array:
        held = np.concatenate([self._held, samples, np.zeros(self._reach * last, np.float32)])
        first_held = self._taken - self._reach
        self._taken += len(samples)
        known = self._taken * self._up - (0 if last else self._centre)
        ready = max(self._given, -(-known // self._down))
        positions = np.arange(self._given, ready) * self._down + self._centre
        newest, phase = np.divmod(positions, self._up)
        inputs = held[newest[:, None] - first_held - np.arange(self._reach)]
        self._given, self._held = ready, held[-self._reach :]
        return np.asarray((inputs * self._phases[phase]).sum(axis=1), np.float32)


class Resampler(Stage, name="resampler"):
    """Convert audio from any sample rate to another."""

    reads = ("audio",)
    rate: int = param(8000, "Output sample rate in Hz.", low=1000, high=192_000)
    filter: Literal["soxr", "thesis"] = param(
        "soxr", "The SoX resampler, or the thesis's short filter, which lets some aliasing in."
    )

    def connect(self, source: Format) -> Format:
        self._source_hz = round(source.rate_hz)
        return Format("audio", float(self.rate))

    def start(self) -> None:
        self._converter: _Converter | None = None
        if self._source_hz == self.rate:
            return
        if self.filter == "thesis":
            self._converter = _Polyphase(*Fraction(self.rate, self._source_hz).as_integer_ratio())
        else:
            self._converter = soxr.ResampleStream(self._source_hz, self.rate, 1, dtype="float32")

    def process(self, block: Block) -> Block:
        if self._converter is None:
            return block
        return Block(self._converter.resample_chunk(np.ascontiguousarray(block.data, np.float32)))

    def flush(self) -> Block | None:
        if self._converter is None:
            return None
        return Block(self._converter.resample_chunk(np.zeros(0, np.float32), last=True))
