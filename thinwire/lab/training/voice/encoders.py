"""The voice codecs' encoders in torch, each with the link that its codes cross."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from thinwire.lab.training.voice.bottleneck import Bottleneck
from thinwire.lab.training.voice.networks import Block, Network, analyse
from thinwire.stages.codec.neural import analysis
from thinwire.stages.codec.neural.context_model import BIT_RATES
from thinwire.stages.codec.neural.context_model import VALUES as VARIABLE_VALUES
from thinwire.stages.codec.neural.quantizer import DECODED_RANGE, FRAME_BYTES, LEVELS, VALUES
from thinwire.stages.codec.neural.variable_rate import DECODER_INPUTS
from thinwire.stages.codec.neural.vbr_encoder import VbrEncoder
from thinwire.stages.codec.neural.voice_encoder import NetworkEncoder, VoiceEncoder
from thinwire.stages.stage import Learned

_FRAMES_IN_A_DATAGRAM = (1, 2, 3, 5, 8, 12, 23)
_FIXED_RATE_SHARES = (0.15, 0.5, 0.1, 0.25)
_VARIABLE_RATE_SHARES = (0.1, 0.1, 0.36, 0.1, 0.08, 0.08, 0.18)


class Received(NamedTuple):
    """What a decoder gets, and figures of the codes. The figure `cost` joins the loss."""

    inputs: Tensor
    figures: dict[str, Tensor]


class Encoder(Network):
    """From audio to the values that are rounded. It is as large as the handset allows."""

    decoder_inputs: int

    def __init__(self, depth: int, look_ahead_frames: int, values: int) -> None:
        blocks = [Block(96, 184, 5, int(n < look_ahead_frames), 0) for n in range(depth)]
        super().__init__(analysis.INPUTS, blocks, values)
        self.look_ahead_frames = look_ahead_frames

    def forward(self, samples: Tensor) -> Tensor:
        return self.last(self.hidden(analyse(samples))[:, self.look_ahead_frames :])

    def send(self, samples: Tensor, rng: np.random.Generator) -> Received:
        """Code each crop at a random bit rate, and now and then lose some of its datagrams."""
        raise NotImplementedError


class FixedRateEncoder(Encoder):
    """A `voice_encoder`."""

    decoder_inputs = VALUES + FRAME_BYTES

    def __init__(self) -> None:
        super().__init__(7, VoiceEncoder.look_ahead_frames, VALUES)

    def send(self, samples: Tensor, rng: np.random.Generator) -> Received:
        values = self(samples)
        crops, frames, _ = values.shape
        sizes = np.repeat(1 + rng.choice(FRAME_BYTES, (crops, 1), p=_FIXED_RATE_SHARES), frames, 1)
        for crop in sizes:
            # A relay may have thinned the datagrams, and not lost them.
            crop[_lost_frames(frames, rng.choice([1, 2, 2, 3]), 0.18, rng)] = rng.random() < 0.15
        present = values.new_tensor(sizes[..., None] > np.arange(FRAME_BYTES))
        # Far out on the tanh no gradient is left, so a value that strayed there would stay.
        saturation = (values.abs() - 2).clamp(min=0).square().mean()
        return Received(quantize(values, present), {"cost": 0.1 * saturation})


def quantize(values: Tensor, present: Tensor) -> Tensor:
    """The decoder's input, given which bytes arrive. The gradient passes the rounding by."""
    levels = values.new_tensor(LEVELS)
    squashed = values.unflatten(2, (FRAME_BYTES, -1)).tanh()
    chosen = ((squashed + 1) * levels / 2).floor().minimum(levels - 1)
    rounded = squashed + ((2 * chosen + 1) / levels - 1 - squashed).detach()
    return torch.cat([(rounded * DECODED_RANGE * present[..., None]).flatten(2), present], 2)


class VariableRateEncoder(Encoder):
    """A `vbr_encoder`."""

    decoder_inputs = DECODER_INPUTS

    def __init__(self) -> None:
        super().__init__(9, VbrEncoder.look_ahead_frames, VARIABLE_VALUES)
        self.bottleneck = Bottleneck()

    def send(self, samples: Tensor, rng: np.random.Generator) -> Received:
        values = self(samples)
        crops, frames, _ = values.shape
        rates = values.new_tensor(rng.choice(len(BIT_RATES), crops, p=_VARIABLE_RATE_SHARES)).long()
        rounded, figures = self.bottleneck(values, rates)
        flags = functional.one_hot(rates, len(BIT_RATES))[:, None].expand(-1, frames, -1)
        lost = np.array([_lost_frames(frames, 1, 0.06, rng) for _ in range(crops)])
        return Received(
            torch.cat([rounded, flags], 2) * values.new_tensor(~lost)[..., None], figures
        )

    def to_arrays(self) -> Learned:
        return super().to_arrays() | self.bottleneck.to_arrays()

    def load_arrays(self, arrays: Learned) -> None:
        super().load_arrays(arrays)
        self.bottleneck.load_arrays(arrays)


def encoder_for(stage: NetworkEncoder) -> Encoder:
    """A new network of the kind that this stage runs."""
    return VariableRateEncoder() if isinstance(stage, VbrEncoder) else FixedRateEncoder()


def _lost_frames(frames: int, lanes: int, chance: float, rng: np.random.Generator) -> np.ndarray:
    """Interleaving deals each run of frames over so many `lanes` of datagrams in turn."""
    if rng.random() >= chance:
        return np.zeros(frames, bool)
    span = int(rng.choice(_FRAMES_IN_A_DATAGRAM))
    places = np.arange(frames) + rng.integers(span * lanes)
    datagrams = places // (span * lanes) * lanes + places % lanes
    return np.asarray((rng.random(datagrams.max() + 1) < rng.uniform(0.05, 0.3))[datagrams])
