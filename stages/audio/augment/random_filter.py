"""What the stages that filter audio with a random impulse response share."""

import zlib

import numpy as np

from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage


def stream_rng(stage: Stage, seed: int) -> np.random.Generator:
    """A generator that differs between streams and between stages with the same seed."""
    return np.random.default_rng([seed, stage.stream_number, zlib.crc32(stage.name.encode())])


class RandomFilter(Stage):
    """Convolves a stream with one response drawn for it. The tail after the end is dropped."""

    reads = ("audio",)
    seed: int = param(0, "Seed of the draw.", low=0)

    def draw_response(self, rng: np.random.Generator, rate_hz: float) -> Array:
        """The impulse response."""
        raise NotImplementedError

    def connect(self, source: Format) -> Format:
        self._rate_hz = source.rate_hz
        return source

    def open(self) -> None:
        response = self.draw_response(stream_rng(self, self.seed), self._rate_hz)
        self._response = response.astype(np.float32)

    def start(self) -> None:
        self._tail: Array = np.zeros(len(self._response) - 1, np.float32)

    def process(self, block: Block) -> Block:
        from scipy import fft

        length = len(block.data) + len(self._tail)
        size = fft.next_fast_len(length, real=True)
        spectrum = fft.rfft(block.data, size) * fft.rfft(self._response, size)
        filtered = fft.irfft(spectrum, size)[:length].astype(np.float32)
        filtered[: len(self._tail)] += self._tail
        self._tail = filtered[len(block.data) :]
        return Block(filtered[: len(block.data)])
