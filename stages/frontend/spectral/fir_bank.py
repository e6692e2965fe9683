"""A filter bank that works on the waveform."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thinwire.stages.errors import FormatError
from thinwire.stages.frontend.framer import WindowShape, make_window
from thinwire.stages.frontend.spectral.filter_bank import mel_corners
from thinwire.stages.frontend.spectral.spectra import (
    fft_size,
    floored_log,
    hz_to_mel,
    triangular_bands,
)
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

# Filtering copies each sample once for each tap, so this bounds the memory.
_SAMPLES_AT_ONCE = 1024


def band_filters(corners_mel: Array, reach: int, rate_hz: float) -> Array:
    """Linear-phase filters, shape (2 reach + 1, bands), with triangular power responses."""
    size = fft_size(16 * reach)
    bins_mel = hz_to_mel(np.fft.rfftfreq(size, 1 / rate_hz))
    ideal = np.fft.irfft(np.sqrt(triangular_bands(corners_mel, bins_mel)), axis=0)
    return np.asarray(ideal[np.arange(-reach, reach + 1)] * np.hamming(2 * reach + 1)[:, None])


class FirBank(Stage, name="fir_bank"):
    """Pass audio through mel-spaced linear-phase filters, and give their log amplitudes per frame.

    The filters' delay is taken out, so the frames are those of a `framer` with the same length
    and step.
    """

    reads = ("audio",)
    bands: int = param(24, "How many filters.", low=1, high=256)
    low_hz: float = param(20.0, "Where the lowest band begins.", low=0)
    high_hz: float | None = param(
        None, "Where the highest band ends; by default half the sample rate.", low=1
    )
    filter_ms: float = param(32.0, "Length of a filter; longer is sharper.", low=2, high=250)
    window: WindowShape = param("hamming", "The window over each filter's output.")
    length_ms: float = param(30.0, "Length of a frame.", low=2, high=250)
    step_ms: float = param(10.0, "From one frame to the next.", low=1, high=250)

    def connect(self, source: Format) -> Format:
        length = round(self.length_ms * source.rate_hz / 1000)
        self._frame_shift = round(self.step_ms * source.rate_hz / 1000)
        if length < 2 or not 1 <= self._frame_shift <= length:
            raise FormatError("needs two samples in a frame, and a step no longer than the frame")
        self._weights = make_window(self.window, length) ** 2
        self._reach = max(round(self.filter_ms * source.rate_hz / 2000), 1)
        corners = mel_corners(self.bands, self.low_hz, self.high_hz, source.rate_hz)
        self._filters = band_filters(corners, self._reach, source.rate_hz)
        return Format("features", source.rate_hz / self._frame_shift, self.bands, source.rate_hz)

    def start(self) -> None:
        self._samples: Array = np.zeros(self._reach)
        self._powers: Array = np.zeros((0, self.bands))

    def process(self, block: Block) -> Block:
        pieces = np.array_split(block.data, len(block.data) // _SAMPLES_AT_ONCE + 1)
        powers = np.concatenate([self._frame(self._filter(piece)) for piece in pieces])
        return Block(floored_log(powers) / 2)

    def flush(self) -> Block:
        return self.process(Block(np.zeros(self._reach)))

    def _filter(self, samples: Array) -> Array:
        spans, self._samples = _windows(self._samples, samples, len(self._filters), 1)
        return np.asarray(np.ascontiguousarray(spans) @ self._filters)

    def _frame(self, outputs: Array) -> Array:
        frames, self._powers = _windows(
            self._powers, outputs**2, len(self._weights), self._frame_shift
        )
        return np.asarray(frames @ self._weights)


def _windows(held: Array, fresh: Array, length: int, step: int) -> tuple[Array, Array]:
    """Every whole window over the rows, along a new last axis, and the rows still needed."""
    rows = np.concatenate([held, fresh])
    if len(rows) < length:
        return np.zeros((0, *rows.shape[1:], length)), rows
    windows = sliding_window_view(rows, length, axis=0)[::step]
    return windows, rows[len(windows) * step :]
