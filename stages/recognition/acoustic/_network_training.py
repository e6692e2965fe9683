"""Training the network with torch. The underscore keeps it from being imported with the stages."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import ceil
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from thinwire.stages.messages import Array
from thinwire.stages.recognition.acoustic.network import Network
from thinwire.stages.stage import Learned, Progress

_BATCH_ROWS = 1536
_PEAK_LEARNING_RATE = 3e-3
_WEIGHT_DECAY = 0.1
_NORM_MOMENTUM = 0.02
_LOSS_SCALE = 32  # about the utterances in a batch
_LARGEST_GRADIENT = 5.0
_STEPS_PER_TICK = 20


@dataclass(frozen=True)
class Batch:
    """Utterances end to end, with empty rows between them that no layer can see across."""

    rows: Any
    present: Any
    starts: Any
    lengths: Any
    targets: Any
    target_lengths: Any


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
        self.kept = (torch.rand(8 * _BATCH_ROWS, channels) >= dropout) / (1 - dropout)

    def forward(self, rows: Any, present: Any) -> Any:
        for depth, (layer, norm, dilation) in enumerate(
            zip(self.layers, self.norms, self.dilations, strict=True)
        ):
            padded = functional.pad(rows, (0, 0, dilation, dilation))
            taps = torch.cat([padded[: -2 * dilation], rows, padded[2 * dilation :]], dim=1)
            update = functional.relu(norm(layer(taps)))
            mask = present.to(update.dtype)
            if self.training and len(rows) < len(self.kept):
                self.kept = self.kept.to(update.dtype)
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
            k: np.ascontiguousarray(v.detach().numpy(), np.float16) for k, v in arrays.items()
        }
        return halves | {"dilations": np.array(self.dilations)}


class Batches:
    """Shuffled batches without end. They share one size, so that torch reuses its kernels."""

    def __init__(
        self, inputs: Sequence[Array], targets: Sequence[Sequence[int]], padding: int, seed: int
    ) -> None:
        self._inputs, self._targets, self._padding = inputs, targets, padding
        self._rng = np.random.default_rng(seed)
        self.per_epoch = sum(len(rows) + padding for rows in inputs) / _BATCH_ROWS

    def __iter__(self) -> Iterator[Batch]:
        inputs: list[Array] = []
        targets: list[Sequence[int]] = []
        used = 0
        while True:
            for index in self._rng.permutation(len(self._inputs)):
                if inputs and used + len(self._inputs[index]) > _BATCH_ROWS:
                    yield pack(inputs, targets, self._padding)
                    inputs, targets, used = [], [], 0
                inputs.append(self._inputs[index])
                targets.append(self._targets[index])
                used += len(inputs[-1]) + self._padding


def pack(inputs: Sequence[Array], targets: Sequence[Sequence[int]], padding: int) -> Batch:
    """Lay utterances end to end."""
    lengths = np.array([len(rows) for rows in inputs])
    starts = np.cumsum(lengths + padding) - lengths - padding
    size = max(_BATCH_ROWS, starts[-1] + lengths[-1])
    packed, present = np.zeros((size, inputs[0].shape[1]), np.float32), np.zeros((size, 1), bool)
    for start, rows in zip(starts, inputs, strict=True):
        packed[start : start + len(rows)], present[start : start + len(rows)] = rows, True
    labels = np.array([label for target in targets for label in target], int)
    counts = np.array([len(target) for target in targets])
    return Batch(*map(torch.from_numpy, (packed, present, starts, lengths, labels, counts)))


def ctc_loss(logits: Any, batch: Batch) -> Any:
    """The summed loss of a batch. An utterance too short for its phones counts for nothing."""
    frames = batch.starts + torch.arange(int(batch.lengths.max()))[:, None]
    rows = frames.clamp(max=len(batch.rows) - 1).flatten()
    by_utterance = logits.log_softmax(dim=1).index_select(0, rows)
    return functional.ctc_loss(
        by_utterance.view(*frames.shape, -1),
        batch.targets,
        batch.lengths,
        batch.target_lengths,
        reduction="sum",
        zero_infinity=True,
    )


def optimise(
    network: Any,
    loss: Callable[[Batch], Any],
    batches: Batches,
    epochs: float,
    progress: Progress,
    label: str,
) -> None:
    """Train with AdamW on one cycle of the learning rate."""
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    ticks = ceil(epochs * batches.per_epoch / _STEPS_PER_TICK)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _PEAK_LEARNING_RATE, ticks * _STEPS_PER_TICK, pct_start=0.1, cycle_momentum=False
    )
    # Sixteen-bit arithmetic is much quicker where the processor has it, and much slower where not.
    half = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    stream = iter(batches)
    network.train()
    norms = [module for module in network.modules() if isinstance(module, nn.BatchNorm1d)]
    for tick in progress(range(ticks), label):
        # A short run needs a short memory, or the statistics that are exported lag its weights.
        for norm in norms:
            norm.momentum = max(_NORM_MOMENTUM, 0.3 / (tick + 1))
        for batch in islice(stream, _STEPS_PER_TICK):
            with torch.autocast("cpu", torch.bfloat16, enabled=half):
                total = loss(batch)
            optimiser.zero_grad()
            (total / _LOSS_SCALE).backward()
            nn.utils.clip_grad_norm_(network.parameters(), _LARGEST_GRADIENT, foreach=True)
            optimiser.step()
            schedule.step()
    network.eval()


def train_network(
    stage: Network,
    inputs: Sequence[Array],
    targets: Sequence[Sequence[int]],
    phones: int,
    progress: Progress,
) -> Learned:
    """The weights of a network that spells the targets."""
    torch.manual_seed(stage.seed)
    network = Tdnn(inputs[0].shape[1], stage.channels, stage.dilations, phones, stage.dropout)

    def loss(batch: Batch) -> Any:
        return ctc_loss(network(batch.rows, batch.present), batch)

    batches = Batches(inputs, targets, max(stage.dilations), stage.seed)
    optimise(network, loss, batches, stage.epochs, progress, "network")
    return network.export()
