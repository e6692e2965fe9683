"""The variable-rate codec's rounding and context model in torch, and the price of its bits.

Rounding has no gradient, and neither has the length of a code. So the decoder gets rounded values
whose gradient passes the rounding by, and the encoder is charged for the code length of its values
with uniform noise in place of the rounding (Ballé et al. 2017). Each bit rate has its own steps and
its own price for a bit, as in Opus's DRED, and the price is steered until the rate is met.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from thinwire.stages.codec.neural import context_model as integer
from thinwire.stages.codec.neural.context_model import BIT_RATES, HISTORY_FRAMES, VALUES
from thinwire.stages.codec.neural.voice_encoder import CODES_RATE_HZ
from thinwire.stages.stage import Learned

VALUES_SHARE = 0.8
"""The share of a bit rate that the values of training crops may take. Crops have more pauses than
utterances, and datagrams add headers. With this, 51-byte datagrams of read speech meet the rate.
"""

_VALUE_UNIT, _WEIGHT_UNIT = 2.0**-integer.VALUE_BITS, 2.0**-integer.WEIGHT_BITS
_LARGEST_VALUE = integer.LARGEST_VALUE * _VALUE_UNIT
_LARGEST_WEIGHT = integer.LARGEST_WEIGHT * _WEIGHT_UNIT
_RUN_FRAMES = 24
_ERROR_MEMORY, _PROPORTIONAL_GAIN, _INTEGRAL_GAIN = 0.985, 2.0, 0.003
_CONTEXT_WEIGHT = 0.002


class ContextNetwork(nn.Module):  # type: ignore[misc]
    """What `ContextModel` computes, in floats."""

    def __init__(self) -> None:
        super().__init__()
        hidden, units, rates = integer.HIDDEN_UNITS, integer.FRAME_UNITS, len(BIT_RATES)
        self.history = nn.Parameter(0.1 * torch.randn(hidden, HISTORY_FRAMES * VALUES))
        self.history_bias = nn.Parameter(torch.zeros(HISTORY_FRAMES + 1, hidden))
        self.rate_bias = nn.Parameter(torch.zeros(rates, hidden))
        self.hidden = nn.Parameter(0.02 * torch.randn(units + 2 * VALUES, hidden))
        self.hidden_bias = nn.Parameter(torch.full((rates, units + 2 * VALUES), 0.3))
        self.earlier = nn.Parameter(0.2 * torch.randn(VALUES, units))
        self.output = nn.Parameter(0.02 * torch.randn(VALUES, 2, units))

    def forward(
        self, values: Tensor, coded: Tensor, steps: Tensor, rates: Tensor, known: Tensor
    ) -> Tensor:
        """Each frame's bits for `coded`, given the rounded `values` of so many `known` frames."""
        values = values.clamp(-_LARGEST_VALUE, _LARGEST_VALUE)
        before = [
            functional.pad(values, (0, 0, age, -age)) * (known >= age)[..., None]
            for age in range(1, HISTORY_FRAMES + 1)
        ]
        bias = functional.embedding(known, self.history_bias) + self.rate_bias[rates][:, None]
        hidden = (torch.cat(before, 2) @ self.history.T + bias).clamp(0, _LARGEST_VALUE)
        sums = hidden @ self.hidden.T + self.hidden_bias[rates][:, None]
        unit_sums, direct = sums.split([integer.FRAME_UNITS, 2 * VALUES], 2)
        earlier = torch.ones(VALUES, VALUES, device=values.device).triu(1)[..., None]
        spread = values @ (earlier * self.earlier[:, None]).flatten(1)
        units = (unit_sums[:, :, None] + spread.unflatten(2, (VALUES, -1))).clamp(0, _LARGEST_VALUE)
        outputs = direct.unflatten(2, (VALUES, 2)) + torch.einsum(
            "btvu,vou->btvo", units, self.output
        )
        centres, octaves = outputs.unbind(3)
        within = octaves.clamp(integer.LOWEST_OCTAVE, integer.LOWEST_OCTAVE + integer.OCTAVES)
        sharpness, distance = torch.exp2(within), (coded - centres).abs()
        near, far = (steps / 2 - distance) * sharpness, (-steps / 2 - distance) * sharpness
        # This is the log of sigmoid(near) - sigmoid(far), in a form that is exact in the tails.
        logs = functional.logsigmoid(near) + functional.logsigmoid(-far)
        logs = logs + torch.log(-torch.expm1(-steps * sharpness))
        # Beyond its limits the sharpness has no gradient, so it is drawn back.
        return (0.01 * (octaves - within).square() - logs / math.log(2)).sum(2)


class Bottleneck(nn.Module):  # type: ignore[misc]
    """Rounds the encoder's values at each crop's rate, and says what they cost."""

    def __init__(self) -> None:
        super().__init__()
        relative = torch.tensor(BIT_RATES) / 400
        self.log_steps = nn.Parameter((1.3 * relative**-0.7).log()[:, None].repeat(1, VALUES))
        # The second learns the noisy values, and serves only to give the encoder its gradient.
        self.context, self.noisy_context = ContextNetwork(), ContextNetwork()
        self.register_buffer("log_prices", (0.006 * relative**-1.3).log())
        self.register_buffer("rate_errors", torch.zeros(len(BIT_RATES)))

    def forward(self, values: Tensor, rates: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """The rounded values; and their `cost`, with how far they are `over_rate`."""
        steps = self._steps()[rates][:, None]
        scaled = (values / steps).clamp(-integer.LARGEST_SYMBOL, integer.LARGEST_SYMBOL)
        rounded = (scaled + (scaled.round() - scaled).detach()) * steps
        noisy = (scaled + torch.rand_like(scaled) - 0.5) * steps
        times = torch.arange(values.shape[1], device=values.device)
        offsets = torch.randint(_RUN_FRAMES, (len(values), 1), device=values.device)
        known = ((times + offsets) % _RUN_FRAMES).minimum(times).clamp(max=HISTORY_FRAMES)
        fixed = rounded.detach()
        bits = self.context(fixed, fixed, steps.detach(), rates, known).mean(1)
        noisy_bits = self.noisy_context(rounded, noisy, steps, rates, known).mean(1)
        wanted = bits.new_tensor(BIT_RATES)[rates] * VALUES_SHARE / CODES_RATE_HZ
        errors = bits.detach() / wanted - 1
        prices = torch.exp(self.log_prices + _PROPORTIONAL_GAIN * self.rate_errors)[rates]
        if self.training and values.requires_grad:
            self._steer(errors, rates)
        cost = (prices * noisy_bits + _CONTEXT_WEIGHT * bits).mean()
        return rounded, {"cost": cost, "over_rate": errors.mean()}

    def to_arrays(self) -> Learned:
        """The integers that `ContextModel` reads, and the prices, for training to go on from."""
        arrays = integer.tables() | {"steps": _integers(self._steps(), _VALUE_UNIT, np.int16)}
        for name, weights in self.context.named_parameters():
            if name.endswith("bias"):
                arrays[name] = _integers(weights, _VALUE_UNIT * _WEIGHT_UNIT, np.int32)
            else:
                limited = weights.clamp(-_LARGEST_WEIGHT, _LARGEST_WEIGHT)
                arrays[name] = _integers(limited, _WEIGHT_UNIT, np.int16)
        named = {f"context_{name}": array for name, array in arrays.items()}
        return named | {"log_prices": self.log_prices.cpu().numpy().copy()}

    def load_arrays(self, arrays: Learned) -> None:
        """Take what `to_arrays` gave."""
        self.log_steps.data.copy_((torch.tensor(arrays["context_steps"]) * _VALUE_UNIT).log())
        self.log_prices.copy_(torch.tensor(arrays["log_prices"]))
        for network in (self.context, self.noisy_context):
            for name, weights in network.named_parameters():
                unit = _WEIGHT_UNIT * (_VALUE_UNIT if name.endswith("bias") else 1)
                weights.data.copy_(torch.tensor(arrays[f"context_{name}"]) * unit)

    def _steps(self) -> Tensor:
        return self.log_steps.exp().clamp(_VALUE_UNIT * 16, _LARGEST_VALUE)

    def _steer(self, errors: Tensor, rates: Tensor) -> None:
        """A rate that takes too many bits gets a higher price for them."""
        chosen = functional.one_hot(rates, len(BIT_RATES)).float()
        counts = chosen.sum(0)
        means = errors @ chosen / counts.clamp(min=1)
        self.rate_errors.lerp_(means.clamp(max=1), (1 - _ERROR_MEMORY) * (counts > 0))
        self.log_prices.add_(_INTEGRAL_GAIN * self.rate_errors)


def _integers(weights: Tensor, unit: float, dtype: type) -> np.ndarray:
    return np.asarray((weights.detach().cpu() / unit).round().numpy(), dtype)
