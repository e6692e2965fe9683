"""The time-delay network in torch. `tdnn.py` among the stages runs the same layers."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from thinwire.lab.training.tdnn.batches import LARGE_BATCH_ROWS, Batch
from thinwire.stages.stage import Learned

_TRAINED_WEIGHT_RMS = 0.06


class Tdnn(nn.Module):  # type: ignore[misc]
    """Dilated three-tap convolutions with residual paths, as `tdnn.py` runs them."""

    def __init__(
        self,
        inputs: int,
        channels: int,
        dilations: Sequence[int],
        outputs: int,
        dropout: float = 0.1,
    ) -> None:
        super().__init__()
        self.dilations = dilations
        widths = [inputs] + [channels] * (len(dilations) - 1)
        self.layers = nn.ModuleList(nn.Linear(3 * width, channels, bias=False) for width in widths)
        self.norms = nn.ModuleList(nn.BatchNorm1d(channels) for _ in widths)
        self.output = nn.Linear(channels, outputs)
        # Drawing dropout afresh would take as long as the convolutions; slices of one draw do not.
        self.kept = (torch.rand(4 * LARGE_BATCH_ROWS, channels) >= dropout) / (1 - dropout)

    def forward(self, rows: Any, present: Any) -> Any:
        for depth, (layer, norm, dilation) in enumerate(
            zip(self.layers, self.norms, self.dilations, strict=True)
        ):
            padded = functional.pad(rows, (0, 0, dilation, dilation))
            taps = torch.cat([padded[: -2 * dilation], rows, padded[2 * dilation :]], dim=1)
            update = functional.relu(norm(layer(taps)))
            mask = present.to(update.dtype)
            if self.training and len(rows) < len(self.kept):
                self.kept = self.kept.to(update)
                first = int(torch.randint(len(self.kept) - len(rows), ()))
                mask = mask * self.kept[first : first + len(rows)]
            rows = torch.addcmul(rows, update, mask) if depth else update * mask
        return self.output(rows).float()

    def export(self) -> Learned:
        """The weights with each normalisation folded into its layer."""
        arrays = {"output_weights": self.output.weight.T, "output_bias": self.output.bias}
        for depth, (layer, norm) in enumerate(zip(self.layers, self.norms, strict=True)):
            scale = norm.weight / (norm.running_var + norm.eps).sqrt()
            arrays[f"weights_{depth}"] = layer.weight.T * scale
            arrays[f"bias_{depth}"] = norm.bias - norm.running_mean * scale
        halves = {
            k: np.ascontiguousarray(v.detach().cpu().numpy(), np.float16) for k, v in arrays.items()
        }
        return halves | {"dilations": np.array(self.dilations)}

    def restore(self, arrays: Learned, batch: Batch) -> None:
        """Undo `export`, with normalisations that suit a typical batch."""

        def tensor(name: str) -> Any:
            return torch.from_numpy(arrays[name].astype(np.float32))

        def calibrate(depth: int, scale: Any, norm: Any, inputs: tuple[Any]) -> None:
            variance, mean = torch.var_mean(inputs[0], dim=0, correction=0)
            norm.running_mean, norm.running_var = mean, variance
            norm.weight.copy_((variance + norm.eps).sqrt() * scale)
            norm.bias.copy_(tensor(f"bias_{depth}") + mean * scale)

        with torch.no_grad(), ExitStack() as hooks:
            self.output.weight.copy_(tensor("output_weights").T)
            self.output.bias.copy_(tensor("output_bias"))
            for depth, (layer, norm) in enumerate(zip(self.layers, self.norms, strict=True)):
                # Muon's steps have a fixed size, so the weights need their size from training.
                weights = tensor(f"weights_{depth}")
                scale = weights.square().mean(dim=0).sqrt() / _TRAINED_WEIGHT_RMS + 1e-9
                layer.weight.copy_((weights / scale).T)
                hook = norm.register_forward_pre_hook(partial(calibrate, depth, scale))
                hooks.enter_context(hook)
            self.eval()(batch.rows, batch.present)
