"""Training the network with torch. The underscore keeps it from being imported with the stages."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import islice
from math import ceil, sqrt
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from thinwire.stages._muon import Muon
from thinwire.stages._precision import FAST_FLOAT
from thinwire.stages.messages import Array
from thinwire.stages.recognition.acoustic.ctc import add_occupancies
from thinwire.stages.stage import Learned, Progress

# Muon's work for each step is fixed, so a corpus that can spare the steps gets larger batches.
_SMALL_BATCH_ROWS, _LARGE_BATCH_ROWS, _LARGE_CORPUS_ROWS = 1536, 4096, 1_000_000
_RISING_SHARE, _FALLING_SHARE = 0.03, 0.7
_FULL_WEIGHT_PHONES = 10
_PEAK_LEARNING_RATE, _FINE_TUNING_RATE = 3e-3, 1.5e-3
_TRAINED_WEIGHT_RMS = 0.06
_WEIGHT_DECAY = 0.1
_NORM_MOMENTUM = 0.02
_LOSS_SCALE = 32  # There are about this many utterances in a batch.
_LARGEST_GRADIENT = 5.0
_STEPS_PER_TICK = 20


@dataclass(frozen=True)
class Batch:
    """Utterances end to end, with empty rows between them that no layer can see across."""

    rows: Any
    present: Any
    spans: Sequence[slice]
    labels: Sequence[Array]


class Shape(NamedTuple):
    """The arguments of a `Tdnn`."""

    inputs: int
    channels: int
    dilations: Sequence[int]
    outputs: int
    dropout: float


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
        self.kept = (torch.rand(4 * _LARGE_BATCH_ROWS, channels) >= dropout) / (1 - dropout)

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


class Batches:
    """Shuffled batches without end. They share one size, so that torch reuses its kernels."""

    def __init__(
        self, inputs: Sequence[Array], targets: Sequence[Sequence[int]], padding: int, seed: int
    ) -> None:
        self._inputs, self._targets, self._padding = inputs, targets, padding
        self._rng = np.random.default_rng(seed)
        total = sum(len(rows) + padding for rows in inputs)
        self._size = _LARGE_BATCH_ROWS if total > _LARGE_CORPUS_ROWS else _SMALL_BATCH_ROWS
        self.per_epoch = total / self._size

    def __iter__(self) -> Iterator[Batch]:
        inputs: list[Array] = []
        targets: list[Sequence[int]] = []
        used = 0
        while True:
            for index in self._rng.permutation(len(self._inputs)):
                if inputs and used + len(self._inputs[index]) > self._size:
                    yield pack(inputs, targets, self._padding, self._size)
                    inputs, targets, used = [], [], 0
                inputs.append(self._inputs[index])
                targets.append(self._targets[index])
                used += len(inputs[-1]) + self._padding


def pack(
    inputs: Sequence[Array], targets: Sequence[Sequence[int]], padding: int, least_rows: int
) -> Batch:
    """Lay utterances end to end."""
    lengths = np.array([len(rows) for rows in inputs])
    starts = np.cumsum(lengths + padding) - lengths - padding
    size = max(least_rows, starts[-1] + lengths[-1])
    packed, present = np.zeros((size, inputs[0].shape[1]), np.float32), np.zeros((size, 1), bool)
    spans = [slice(start, start + length) for start, length in zip(starts, lengths, strict=True)]
    for span, rows in zip(spans, inputs, strict=True):
        packed[span], present[span] = rows, True
    labels = [np.array(target, np.int64) for target in targets]
    return Batch(torch.from_numpy(packed), torch.from_numpy(present), spans, labels)


def ctc_loss(logits: Any, batch: Batch) -> Any:
    """A sum that has the gradient of the batch's CTC loss, with long transcripts weighted down.

    At full weight, sentences would take the network's capacity from the short words.
    """
    log_probabilities = logits.log_softmax(dim=1)
    probabilities = log_probabilities.detach().exp().numpy()
    occupancies = np.zeros_like(probabilities)
    for span, labels in zip(batch.spans, batch.labels, strict=True):
        weight = sqrt(_FULL_WEIGHT_PHONES / max(len(labels), _FULL_WEIGHT_PHONES))
        add_occupancies(probabilities[span], labels, weight, occupancies[span])
    return -(log_probabilities * torch.from_numpy(occupancies)).sum()


def optimise(
    network: Any,
    loss: Callable[[Batch], Any],
    batches: Batches,
    epochs: float,
    progress: Progress,
    label: str,
    peak_rate: float = _PEAK_LEARNING_RATE,
) -> None:
    """Train with a learning rate that rises quickly, holds, and then falls to nothing."""
    ticks = ceil(epochs * batches.per_epoch / _STEPS_PER_TICK)
    steps, optimisers = ticks * _STEPS_PER_TICK, _optimisers(network, peak_rate)

    def rate_share(step: int) -> float:
        return min((step + 1) / (_RISING_SHARE * steps), (1 - step / steps) / _FALLING_SHARE, 1)

    schedules = [torch.optim.lr_scheduler.LambdaLR(each, rate_share) for each in optimisers]
    stream = iter(batches)
    network.train()
    norms = [module for module in network.modules() if isinstance(module, nn.BatchNorm1d)]
    for tick in progress(range(ticks), label):
        # A short run needs a short memory, or the statistics that are exported lag its weights.
        for norm in norms:
            norm.momentum = max(_NORM_MOMENTUM, 0.3 / (tick + 1))
        for batch in islice(stream, _STEPS_PER_TICK):
            with torch.autocast("cpu", torch.bfloat16, enabled=FAST_FLOAT is torch.bfloat16):
                total = loss(batch)
            network.zero_grad()
            (total / _LOSS_SCALE).backward()
            nn.utils.clip_grad_norm_(network.parameters(), _LARGEST_GRADIENT, foreach=True)
            for optimiser, schedule in zip(optimisers, schedules, strict=True):
                optimiser.step()
                schedule.step()
    network.eval()


def _optimisers(network: Any, peak_rate: float) -> list[Any]:
    """Muon for the time-delay layers, where it needs far fewer steps, and AdamW for the rest."""
    layers = [p for m in network.modules() if isinstance(m, Tdnn) for p in m.layers.parameters()]
    others = [p for p in network.parameters() if all(p is not layer for layer in layers)]
    rates = {"lr": peak_rate, "weight_decay": _WEIGHT_DECAY}
    return [Muon(layers, **rates), torch.optim.AdamW(others, fused=True, **rates)]


def train_network(
    shape: Shape,
    inputs: Sequence[Array],
    targets: Sequence[Sequence[int]],
    epochs: float,
    seed: int,
    progress: Progress,
    start: Learned | None = None,
    peak_rate: float | None = None,
) -> Learned:
    """The weights of a network that spells the targets, begun from `start` or at random."""
    torch.manual_seed(seed)
    network = Tdnn(*shape)

    def loss(batch: Batch) -> Any:
        return ctc_loss(network(batch.rows, batch.present), batch)

    batches = Batches(inputs, targets, max(shape.dilations), seed)
    if start:
        network.restore(start, next(iter(batches)))
    if peak_rate is None:
        peak_rate = _FINE_TUNING_RATE if start else _PEAK_LEARNING_RATE
    optimise(network, loss, batches, epochs, progress, "network", peak_rate)
    return network.export()
