"""The voice codec's networks in torch. The stages run the same layers in numpy."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from thinwire.stages._precision import FAST_FLOAT
from thinwire.stages.codec.neural import analysis
from thinwire.stages.codec.neural.layers import NORM_FLOOR, from_eight_bits, to_eight_bits
from thinwire.stages.codec.neural.mel import FRAME_LENGTH, FRAME_SHIFT, WINDOW, mel_filters
from thinwire.stages.codec.neural.quantizer import DECODED_RANGE, FRAME_BYTES, LEVELS, VALUES
from thinwire.stages.codec.neural.voice_encoder import DECODED, LOOK_AHEAD_FRAMES
from thinwire.stages.stage import Learned


def mel_power(samples: Tensor, bands: int, fft_size: int) -> Tensor:
    """Band powers for a batch of audio, framed as the encoder frames it."""
    padded = functional.pad(samples, (analysis.OVERLAP_SAMPLES, 0))
    frames = padded.unfold(-1, FRAME_LENGTH, FRAME_SHIFT) * torch.from_numpy(WINDOW).float()
    spectra = torch.fft.rfft(frames, fft_size)
    filters = torch.from_numpy(mel_filters(bands, fft_size)).float()
    return (spectra.real**2 + spectra.imag**2) @ filters


def analyse(samples: Tensor) -> Tensor:
    """What `Analysis` gives, for a batch of audio."""
    power = mel_power(samples, analysis.BANDS, analysis.FFT_SIZE)
    spectra = torch.log(power + analysis.POWER_FLOOR).unflatten(1, (-1, analysis.SUBFRAMES))
    frames = spectra.mean(2)
    weights = torch.exp(analysis.LOUDNESS_EXPONENT * frames.mean(2, keepdim=True))
    times = torch.arange(frames.shape[1])
    decay = (analysis.MEAN_DECAY ** (times[:, None] - times).abs()).tril()
    means = (decay @ (weights * frames)) / (decay @ weights)
    deviations = (spectra - means[:, :, None]).clamp(min=analysis.LOWEST_NEPERS).flatten(2)
    scaled_means = (means + analysis.MEAN_OFFSET) / analysis.MEAN_SCALE
    return torch.cat([deviations / analysis.DEVIATION_SCALE, scaled_means], 2)


def _normalize(rows: Tensor) -> Tensor:
    return rows * torch.rsqrt(rows.square().mean(-1, keepdim=True) + NORM_FLOOR)


class _Block(nn.Module):  # type: ignore[misc]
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


class _Network(nn.Module):  # type: ignore[misc]
    def __init__(self, inputs: int, blocks: list[_Block], outputs: int) -> None:
        super().__init__()
        channels = len(blocks[0].taps)
        self.first, self.last = nn.Linear(inputs, channels), nn.Linear(channels, outputs)
        self.blocks = nn.Sequential(*blocks)

    def hidden(self, inputs: Tensor) -> Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=FAST_FLOAT is torch.bfloat16):
            return _normalize(self.blocks(self.first(inputs).float()))

    def to_arrays(self) -> Learned:
        """The weights in eight bits, as the stage reads them."""
        arrays: Learned = {}
        for name, weights, bias in self._layers():
            arrays |= to_eight_bits(name, weights.detach().numpy())
            if bias is not None:
                arrays[f"{name}_bias"] = bias.detach().numpy().copy()
        return arrays

    def load_arrays(self, arrays: Learned) -> None:
        """Take the weights that `to_arrays` gave."""
        for name, weights, bias in self._layers():
            weights.data.copy_(torch.tensor(from_eight_bits(name, arrays, np.float32)))
            if bias is not None:
                bias.data.copy_(torch.tensor(arrays[f"{name}_bias"]))

    def _layers(self) -> Iterator[tuple[str, Tensor, Tensor | None]]:
        yield "first", self.first.weight, self.first.bias
        for depth, block in enumerate(self.blocks):
            yield f"block{depth}_taps", block.taps, None
            yield f"block{depth}_up", block.up.weight, block.up.bias
            yield f"block{depth}_down", block.down.weight, block.down.bias
        yield "last", self.last.weight, self.last.bias


class Encoder(_Network):
    """From audio to the values that are quantised. It is as large as the handset allows."""

    def __init__(self) -> None:
        blocks = [_Block(96, 184, 5, int(depth < LOOK_AHEAD_FRAMES), 0) for depth in range(7)]
        super().__init__(analysis.INPUTS, blocks, VALUES)

    def forward(self, samples: Tensor) -> Tensor:
        return self.last(self.hidden(analyse(samples))[:, LOOK_AHEAD_FRAMES:])


def quantize(values: Tensor, present: Tensor) -> Tensor:
    """The decoder's input, given which bytes arrive. The gradient passes the rounding by."""
    levels = torch.tensor(LEVELS)
    squashed = values.unflatten(2, (FRAME_BYTES, -1)).tanh()
    chosen = ((squashed + 1) * levels / 2).floor().minimum(levels - 1)
    rounded = squashed + ((2 * chosen + 1) / levels - 1 - squashed).detach()
    return torch.cat([(rounded * DECODED_RANGE * present[..., None]).flatten(2), present], 2)


class CodeReader(_Network):
    """From quantised values to a row for each frame. Each block looks three frames both ways."""

    def __init__(self, depth: int, outputs: int) -> None:
        blocks = [_Block(256, 768, 7, 3, 3) for _ in range(depth)]
        super().__init__(3 * (VALUES + FRAME_BYTES), blocks, outputs)
        self.last.weight.data *= 0.3

    def forward(self, values: Tensor) -> Tensor:
        padded = functional.pad(values, (0, 0, 1, 1))
        return self.last(self.hidden(torch.cat([padded[:, :-2], values, padded[:, 2:]], 2)))


class Decoder(CodeReader):
    """From quantised values to frames of `DECODED`, before the stage scales them."""

    def __init__(self) -> None:
        super().__init__(12, analysis.SUBFRAMES * DECODED.width)

    def forward(self, values: Tensor) -> Tensor:
        return super().forward(values).reshape(len(values), -1, DECODED.width)
