"""The voice codec's networks in torch. The stages run the same layers in numpy."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from thinwire.lab.training.precision import fast_arithmetic
from thinwire.stages.codec.neural import analysis
from thinwire.stages.codec.neural.layers import NORM_FLOOR, from_eight_bits, to_eight_bits
from thinwire.stages.codec.neural.mel import FRAME_LENGTH, FRAME_SHIFT, WINDOW, mel_filters
from thinwire.stages.codec.neural.voice_encoder import DECODED
from thinwire.stages.errors import ModelError
from thinwire.stages.stage import Learned


def mel_power(samples: Tensor, bands: int, fft_size: int) -> Tensor:
    """Band powers for a batch of audio, framed as the encoder frames it."""
    padded = functional.pad(samples, (analysis.OVERLAP_SAMPLES, 0))
    frames = padded.unfold(-1, FRAME_LENGTH, FRAME_SHIFT) * samples.new_tensor(WINDOW)
    spectra = torch.fft.rfft(frames, fft_size)
    filters = samples.new_tensor(mel_filters(bands, fft_size))
    return (spectra.real**2 + spectra.imag**2) @ filters


def analyse(samples: Tensor) -> Tensor:
    """What `Analysis` gives, for a batch of audio."""
    power = mel_power(samples, analysis.BANDS, analysis.FFT_SIZE)
    spectra = torch.log(power + analysis.POWER_FLOOR).unflatten(1, (-1, analysis.SUBFRAMES))
    frames = spectra.mean(2)
    weights = torch.exp(analysis.LOUDNESS_EXPONENT * frames.mean(2, keepdim=True))
    times = torch.arange(frames.shape[1], device=samples.device)
    decay = (analysis.MEAN_DECAY ** (times[:, None] - times).abs()).tril()
    means = (decay @ (weights * frames)) / (decay @ weights)
    deviations = (spectra - means[:, :, None]).clamp(min=analysis.LOWEST_NEPERS).flatten(2)
    scaled_means = (means + analysis.MEAN_OFFSET) / analysis.MEAN_SCALE
    return torch.cat([deviations / analysis.DEVIATION_SCALE, scaled_means], 2)


def _normalize(rows: Tensor) -> Tensor:
    return rows * torch.rsqrt(rows.square().mean(-1, keepdim=True) + NORM_FLOOR)


class Block(nn.Module):  # type: ignore[misc]
    """A `ResidualBlock`. With no `future` rows of padding it is causal, and its output is late."""

    def __init__(self, channels: int, hidden: int, taps: int, look_ahead: int, future: int) -> None:
        super().__init__()
        self._centre, self._padding = taps - 1 - look_ahead, (0, 0, taps - 1 - future, future)
        self.taps = nn.Parameter(0.2 * torch.randn(channels, taps) + torch.eye(taps)[self._centre])
        self.up, self.down = nn.Linear(channels, hidden), nn.Linear(hidden, channels)
        self.down.weight.data *= 0.5

    def forward(self, rows: Tensor) -> Tensor:
        padded = functional.pad(rows, self._padding)
        # As an image with its channels last, the convolution needs no copy.
        image, kernel = padded.mT[:, :, None], self.taps[:, None, None]
        mixed = functional.conv2d(image, kernel, groups=len(kernel))[:, :, 0].mT.float()
        change = self.down(self.up(_normalize(mixed)).relu())
        return padded.narrow(1, self._centre, rows.shape[1]) + change


class Network(nn.Module):  # type: ignore[misc]
    """The layers that `layers.Network` runs."""

    def __init__(self, inputs: int, blocks: list[Block], outputs: int) -> None:
        super().__init__()
        channels = len(blocks[0].taps)
        self.first, self.last = nn.Linear(inputs, channels), nn.Linear(channels, outputs)
        self.blocks = nn.Sequential(*blocks)

    def hidden(self, inputs: Tensor) -> Tensor:
        with fast_arithmetic(inputs.device):
            return _normalize(self.blocks(self.first(inputs).float()))

    def to_arrays(self) -> Learned:
        """The weights in eight bits, as the stage reads them."""
        arrays: Learned = {}
        for name, weights, bias in self._layers():
            arrays |= to_eight_bits(name, weights.detach().cpu().numpy())
            if bias is not None:
                arrays[f"{name}_bias"] = bias.detach().cpu().numpy().copy()
        return arrays

    def load_arrays(self, arrays: Learned) -> None:
        """Take the weights that `to_arrays` gave."""
        for name, weights, bias in self._layers():
            weights.data.copy_(torch.tensor(from_eight_bits(name, arrays, np.float32)))
            if bias is not None:
                bias.data.copy_(torch.tensor(arrays[f"{name}_bias"]))

    def start_from(self, arrays: Learned) -> None:
        """Take a model's weights, if it has any. They must be those of a network of this shape."""
        shapes = [{name: a.shape for name, a in own.items()} for own in (arrays, self.to_arrays())]
        if arrays and shapes[0] != shapes[1]:
            raise ModelError("the model to start from has a network of another shape")
        if arrays:
            self.load_arrays(arrays)

    def _layers(self) -> Iterator[tuple[str, Tensor, Tensor | None]]:
        yield "first", self.first.weight, self.first.bias
        for depth, block in enumerate(self.blocks):
            yield f"block{depth}_taps", block.taps, None
            yield f"block{depth}_up", block.up.weight, block.up.bias
            yield f"block{depth}_down", block.down.weight, block.down.bias
        yield "last", self.last.weight, self.last.bias


class CodeReader(Network):
    """From rounded values to a row for each frame. Each block looks three frames both ways."""

    def __init__(self, inputs: int, depth: int, outputs: int) -> None:
        super().__init__(3 * inputs, [Block(256, 768, 7, 3, 3) for _ in range(depth)], outputs)
        self.last.weight.data *= 0.3

    def forward(self, values: Tensor) -> Tensor:
        padded = functional.pad(values, (0, 0, 1, 1))
        return self.last(self.hidden(torch.cat([padded[:, :-2], values, padded[:, 2:]], 2)))


class Decoder(CodeReader):
    """From rounded values to frames of `DECODED`, before the stage scales them."""

    def __init__(self, inputs: int, depth: int) -> None:
        super().__init__(inputs, depth, analysis.SUBFRAMES * DECODED.width)

    def forward(self, values: Tensor) -> Tensor:
        return super().forward(values).reshape(len(values), -1, DECODED.width)
