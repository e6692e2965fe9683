"""Changing the sample rate of a stream.

In principle, to change the rate by a ratio up/down is to put zeros between the samples so that
there are `up` times as many, to filter out the frequencies that either rate cannot hold, and to
keep one sample in every `down`. A polyphase filter gets the same result without the wasted work. It
computes only the samples that are kept, and for each it uses only the filter's taps that do not
meet a zero. There are `up` such sets of taps, which are called phases.
"""

from fractions import Fraction
from functools import lru_cache
from typing import Literal, Protocol

import numpy as np
import soxr

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

_SOXR_ZERO_CROSSINGS = 96  # Beyond these, its taps are under a millionth of the largest.
_MOST_PHASES = 1000  # Only an odd rate such as 44,101 Hz needs more, and soxr itself takes that.


def thesis_filter(up: int, down: int) -> Array:
    """A Hamming-windowed low-pass of unit gain: order 30 and cutoff pi/5 for 20 to 8 kHz.

    Other ratios keep its three zero crossings a side, and so its wide transition band.
    """
    period = max(up, down)
    taps = np.sinc(np.arange(-3 * period, 3 * period + 1) / period) * np.hamming(6 * period + 1)
    return np.asarray(taps / taps.sum())


def soxr_filter(up: int, down: int) -> Array:
    """The low-pass that soxr applies, at `up` times the input's rate, read off its output.

    soxr filters by FFT, and so holds back up to 160 ms while a block fills. The same filter
    applied directly needs only the 12 ms that it looks ahead.
    """
    reach = _SOXR_ZERO_CROSSINGS * max(up, down)
    # Each impulse shows only some of the taps. If their spacing is one more than a multiple of
    # `down`, then `down` impulses together show them all.
    spacing = (2 * reach // (up * down) + 1) * down + 1
    positions = spacing * np.arange(1, down + 1)
    impulses = np.zeros(spacing * (down + 1), np.float32)
    impulses[positions] = 1
    response = soxr.resample(impulses, down, up)
    taps = np.zeros(2 * reach + 1)
    for centre in positions * up:
        outputs = np.arange(-(-(centre - reach) // down), (centre + reach) // down + 1)
        taps[outputs * down - centre + reach] = response[outputs]
    return taps / up


class _Converter(Protocol):
    def resample_chunk(self, samples: Array, last: bool = False) -> Array: ...


class _Polyphase:
    """Up-sample, filter and down-sample, computing only the samples that are kept."""

    def __init__(self, up: int, down: int, filter_name: str) -> None:
        self._up, self._down = up, down
        self._phases, self._centre = _phases(up, down, filter_name)
        # At the end, soxr rounds the number of samples to the nearest, and the thesis rounds up.
        self._rounding = down // 2 if filter_name == "soxr" else down - 1
        self._reach = self._phases.shape[1]
        self._held = np.zeros(self._reach, np.float32)
        self._samples_in = self._samples_out = 0

    def resample_chunk(self, samples: Array, last: bool = False) -> Array:
        held = np.concatenate([self._held, samples, np.zeros(self._reach * last, np.float32)])
        position = self._samples_out * self._down + self._centre + (1 - self._samples_in) * self._up
        self._samples_in += len(samples)
        ahead = self._rounding if last else self._down - 1 - self._centre
        count = max((self._samples_in * self._up + ahead) // self._down - self._samples_out, 0)
        self._samples_out, self._held = self._samples_out + count, held[-self._reach :].copy()
        return _convolve(held, self._phases, position, self._down, count)


@lru_cache(maxsize=16)
def _phases(up: int, down: int, filter_name: str) -> tuple[Array, int]:
    """A row of taps for each phase, oldest sample first, and the index of the middle tap."""
    taps = up * (soxr_filter if filter_name == "soxr" else thesis_filter)(up, down)
    phases = np.pad(taps, (0, -len(taps) % up)).reshape(-1, up).T[:, ::-1]
    return np.ascontiguousarray(phases, np.float32), len(taps) // 2


@compiled
def _convolve(held: Array, phases: Array, position: int, down: int, count: int) -> Array:
    """`position` is where in the up-sampled `held` the first output's oldest sample lies."""
    up, reach = phases.shape
    output = np.empty(count, np.float32)
    for n in range(count):
        first, phase = divmod(position + n * down, up)
        samples, taps, total = held[first : first + reach], phases[phase], np.float32(0)
        for k in range(reach):
            total += samples[k] * taps[k]
        output[n] = total
    return output


class Resampler(Stage, name="resampler"):
    """Convert audio from any sample rate to another."""

    reads = ("audio",)
    rate: int = param(8000, "Output sample rate in Hz.", low=1000, high=192_000)
    filter: Literal["soxr", "thesis"] = param(
        "soxr", "The SoX resampler, or Gunawan's short filter, which lets some aliasing in."
    )

    def connect(self, source: Format) -> Format:
        self._source_hz = round(source.rate_hz)
        return Format("audio", float(self.rate))

    def start(self) -> None:
        self._converter: _Converter | None = None
        if self._source_hz == self.rate:
            return
        up, down = Fraction(self.rate, self._source_hz).as_integer_ratio()
        if self.filter == "thesis" or max(up, down) <= _MOST_PHASES:
            self._converter = _Polyphase(up, down, self.filter)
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
