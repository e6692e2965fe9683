"""Cutting audio into windowed frames.

Speech changes all the time, but is nearly steady over 20 or 30 ms. So it is analysed in frames of
about that length, which begin one frame shift (`step_ms`) apart. Each is multiplied by a window
that falls towards its ends, as an abrupt edge would smear its spectrum. Pre-emphasis first boosts
the high frequencies, which are weak in speech.
"""

from typing import Literal, TypeAlias

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.errors import FormatError
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

WindowShape: TypeAlias = Literal["asymmetric", "hamming", "hann", "povey", "rectangular"]


def make_window(shape: WindowShape, length: int) -> Array:
    """A window. The asymmetric one is G.729's: half a Hamming window, then a quarter cosine."""
    if shape == "asymmetric":
        fall = length // 6
        rise = length - fall
        rising = 0.54 - 0.46 * np.cos(2 * np.pi * np.arange(rise) / (2 * rise - 1))
        return np.concatenate([rising, np.cos(2 * np.pi * np.arange(fall) / (4 * fall - 1))])
    if shape == "hamming":
        return np.hamming(length)
    if shape == "povey":  # This is Kaldi's window.
        return np.hanning(length) ** 0.85
    return np.hanning(length) if shape == "hann" else np.ones(length)


@compiled
def cut_frames(samples: Array, window: Array, frame_shift: int, preemphasis: float) -> Array:
    """Every whole frame of `samples[1:]`; `samples[0]` is what pre-emphasis looks back on."""
    frames = np.empty((max((len(samples) - 1 - len(window)) // frame_shift + 1, 0), len(window)))
    for frame in range(len(frames)):
        span = samples[frame * frame_shift :]
        for n in range(len(window)):
            frames[frame, n] = (span[n + 1] - preemphasis * span[n]) * window[n]
    return frames


class Framer(Stage, name="framer"):
    """Cut audio into overlapping windowed frames. A last partial frame is dropped."""

    reads = ("audio",)
    window: WindowShape = param("hamming", "The window's shape.")
    length_ms: float = param(30.0, "Length of a frame.", low=2, high=250)
    step_ms: float = param(10.0, "From one frame to the next.", low=1, high=250)
    preemphasis: float = param(0.0, "The k of the filter 1 - k/z; 0 is none.", low=0, high=1)
    remove_dc: bool = param(False, "Subtract each frame's mean before anything else.")

    def connect(self, source: Format) -> Format:
        length = round(self.length_ms * source.rate_hz / 1000)
        self._frame_shift = round(self.step_ms * source.rate_hz / 1000)
        if length < 2 or self._frame_shift < 1:
            raise FormatError("needs two samples in a frame and one in a step")
        self._window = make_window(self.window, length)
        return Format("frames", source.rate_hz / self._frame_shift, length, source.rate_hz)

    def start(self) -> None:
        self._held: Array = np.zeros(1, np.float32)
        self._to_skip = 0  # A frame shift that is longer than the frame leaves samples to skip.

    def process(self, block: Block) -> Block:
        samples = np.concatenate([self._held, block.data], dtype=np.float32)
        frames = cut_frames(
            samples[self._to_skip :], self._window, self._frame_shift, self.preemphasis
        )
        if self.remove_dc:
            plain = cut_frames(
                samples[self._to_skip :], np.ones_like(self._window), self._frame_shift, 0.0
            )
            frames -= plain.mean(axis=1, keepdims=True) * (1 - self.preemphasis) * self._window
        used = self._to_skip + len(frames) * self._frame_shift
        self._held, self._to_skip = samples[used:], max(used - len(samples), 0)
        return Block(frames)
