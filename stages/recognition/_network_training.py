"""Training the network with torch. The underscore keeps it from being imported with the stages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from thinwire.stages.messages import Array
from thinwire.stages.stage import Learned, Progress

_BATCH_ROWS = 1536
_PEAK_LEARNING_RATE = 3e-3
_WEIGHT_DECAY = 0.1
_DROPOUT = 0.1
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

    def __init__(self, inputs: int, channels: int, dilations: Sequence[int], outputs: int) -> None:
        super().__init__()
        self.dilations = dilations
        widths = [inputs] + [channels] * (len(dilations) - 1)
        self.layers = nn.ModuleList(nn.Linear(3 * width, channels, bias=False) for width in widths)
        self.norms = nn.ModuleList(nn.BatchNorm1d(channels, momentum=0.02) for _ in widths)
        self.output = nn.Linear(channels, outputs)
        # Drawing dropout afresh would take as long as the convolutions; slices of one draw do not.
        self.kept = (torch.rand(8 * _BATCH_ROWS, channels) > _DROPOUT) / (1 - _DROPOUT)

    def forward(self, rows: Any, present: Any) -> Any:
        for depth, (layer, norm, gap) in enumerate(
            zip(self.layers, self.norms, self.dilations, strict=True)
        ):
            padded = functional.pad(rows, (0, 0, gap, gap))
            taps = torch.cat([padded[: -2 * gap], rows, padded[2 * gap :]], dim=1)
            update = functional.relu(norm(layer(taps)))
            mask = present.to(update.dtype)
            if self.training and len(rows) < len(self.kept):
                self.kept = self.kept.to(update.dtype)
                first = int(torch.randint(len(self.kept) - len(rows), ()))
                mask = mask * self.kept[first : first + len(rows)]
            rows = torch.addcmul(rows, update, mask) if depth else update * mask
        return self.output(rows).float().log_softmax(dim=1)

    def export(self) -> Learned:
        """The weights with each normalisation folded into its layer."""
        arrays = {"output_weights": self.output.weight.T, "output_bias": self.output.bias}
        for depth, (layer, norm) in enumerate(zip(self.layers, self.norms, strict=True)):
            scale = norm.weight / (norm.running_var + norm.eps).sqrt()
            arrays[f"weights_{depth}"] = layer.weight.T * scale
            arrays[f"bias_{depth}"] = norm.bias - norm.running_mean * scale
        return {k: np.ascontiguousarray(v.detach().numpy(), np.float16) for k, v in arrays.items()}


def batches(
    inputs: Sequence[Array], targets: Sequence[Sequence[int]], gap: int, rng: np.random.Generator
) -> Iterator[Batch]:
    """Shuffled batches without end. They share one size, so that torch reuses its kernels."""
    chosen: list[int] = []
    used = 0
    while True:
        for index in rng.permutation(len(inputs)):
            if chosen and used + len(inputs[index]) > _BATCH_ROWS:
                yield pack([inputs[n] for n in chosen], [targets[n] for n in chosen], gap)
                chosen, used = [], 0
            chosen.append(index)
            used += len(inputs[index]) + gap


def pack(inputs: Sequence[Array], targets: Sequence[Sequence[int]], gap: int) -> Batch:
    """Lay utterances end to end."""
    lengths = np.array([len(rows) for rows in inputs])
    starts = np.cumsum(lengths + gap) - lengths - gap
    size = max(_BATCH_ROWS, starts[-1] + lengths[-1])
    packed, present = np.zeros((size, inputs[0].shape[1]), np.float32), np.zeros((size, 1), bool)
    for start, rows in zip(starts, inputs, strict=True):
        packed[start : start + len(rows)], present[start : start + len(rows)] = rows, True
    labels = np.array([label for target in targets for label in target], int)
    counts = np.array([len(target) for target in targets])
    return Batch(*map(torch.from_numpy, (packed, present, starts, lengths, labels, counts)))


def ctc_loss(log_posteriors: Any, batch: Batch) -> Any:
    """The summed loss of a batch. An utterance too short for its phones counts for nothing."""
    frames = batch.starts + torch.arange(int(batch.lengths.max()))[:, None]
    by_utterance = log_posteriors.index_select(0, frames.clamp(max=len(batch.rows) - 1).flatten())
    return functional.ctc_loss(
        by_utterance.view(*frames.shape, -1),
        batch.targets,
        batch.lengths,
        batch.target_lengths,
        reduction="sum",
        zero_infinity=True,
    )


def train_tdnn(
    inputs: Sequence[Array],
    targets: Sequence[Sequence[int]],
    shape: tuple[int, Sequence[int], int],
    epochs: float,
    seed: int,
    progress: Progress,
) -> Tdnn:
    """A network of (channels, dilations, outputs) that spells the targets."""
    torch.manual_seed(seed)
    network = Tdnn(inputs[0].shape[1], *shape)
    gap = max(network.dilations)
    steps = round(epochs * sum(len(rows) + gap for rows in inputs) / _BATCH_ROWS)
    stream = batches(inputs, targets, gap, np.random.default_rng(seed))
    # Sixteen-bit arithmetic is much quicker where the processor has it, and much slower where not.
    half = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    fit_tdnn(network, stream, max(steps, _STEPS_PER_TICK), progress, half)
    return network


def fit_tdnn(
    network: Tdnn, stream: Iterator[Batch], steps: int, progress: Progress, half: bool = True
) -> None:
    """Train with AdamW on one cycle of the learning rate."""
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    ticks = -(-steps // _STEPS_PER_TICK)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _PEAK_LEARNING_RATE, ticks * _STEPS_PER_TICK, pct_start=0.1, cycle_momentum=False
    )
    network.train()
    for _ in progress(range(ticks), "network"):
        for _ in range(_STEPS_PER_TICK):
            batch = next(stream)
            with torch.autocast("cpu", torch.bfloat16, enabled=half):
                log_posteriors = network(batch.rows, batch.present)
            optimiser.zero_grad()
            (ctc_loss(log_posteriors, batch) / 32).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 5.0, foreach=True)
            optimiser.step()
            schedule.step()
    network.eval()
