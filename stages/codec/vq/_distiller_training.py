"""Training the distiller with torch. The underscore keeps it from loading with the stages."""

from collections.abc import Sequence
from itertools import islice
from typing import Any, Protocol

import numpy as np
import torch
from torch import nn

from thinwire.stages.messages import Array
from thinwire.stages.recognition.acoustic._network_training import (
    Batch,
    Batches,
    Tdnn,
    ctc_loss,
    optimise,
)
from thinwire.stages.stage import Learned, Progress

_DILATIONS = (1, 1)
_LISTENER_CHANNELS = 160
_LISTENER_DILATIONS = (1, 1, 2, 2, 3, 3, 1)
_ERASED_SHARE = 0.05  # teaches it to let neighbouring groups stand in for each other
_FIDELITY_SCALE = 0.1  # makes a fidelity of 1 about as strong as the listener's loss
_EXPAND_BATCHES = 100


class Settings(Protocol):
    """The distiller's parameters that training reads."""

    values: int
    channels: int
    blur: float
    fidelity: float
    epochs: float
    seed: int


class _Squeezer(nn.Module):  # type: ignore[misc]
    """The distiller, the blur of a quantiser, and a recogniser that listens through both."""

    def __init__(self, stage: Settings, phones: int, judge: Array) -> None:
        super().__init__()
        self.blur, self.fidelity = stage.blur, stage.fidelity * _FIDELITY_SCALE
        self.judge = torch.from_numpy(judge).float()
        self.encoder = Tdnn(len(judge), stage.channels, _DILATIONS, stage.values, dropout=0)
        self.norm = nn.BatchNorm1d(stage.values, affine=False)
        self.listener = Tdnn(stage.values, _LISTENER_CHANNELS, _LISTENER_DILATIONS, phones)
        self.expand = nn.Linear(stage.values, judge.shape[1])

    def forward(self, batch: Batch) -> Any:
        present = batch.present[:, 0]
        values = self.norm(self.encoder(batch.rows, batch.present)[present])
        blurred = values + self.blur * torch.randn_like(values)
        heard = torch.zeros(len(present), values.shape[1])
        heard[present] = blurred * (torch.rand(len(values), 1) > _ERASED_SHARE)
        misfit = (self.expand(blurred).float() - batch.rows[present] @ self.judge).square()
        loss = ctc_loss(self.listener(heard, batch.present), batch)
        return loss + self.fidelity * misfit.mean(dim=1).sum()


def train_distiller(
    stage: Settings,
    inputs: Sequence[Array],
    targets: Sequence[Sequence[int]],
    phones: int,
    judge: Array,
    progress: Progress,
) -> tuple[Learned, Array]:
    """The network's weights, and the least-squares map from its values (and a 1) to its input."""
    torch.manual_seed(stage.seed)
    squeezer = _Squeezer(stage, phones, judge)
    batches = Batches(inputs, targets, max(_LISTENER_DILATIONS), stage.seed)
    optimise(squeezer, squeezer, batches, stage.epochs, progress, "distiller")
    values, rows = [], []
    with torch.no_grad():
        for batch in islice(batches, _EXPAND_BATCHES):
            present = batch.present[:, 0]
            values.append(squeezer.encoder(batch.rows, batch.present)[present].numpy())
            rows.append(batch.rows[present].numpy())
    known = np.pad(np.concatenate(values, dtype=float), ((0, 0), (0, 1)), constant_values=1)
    return squeezer.encoder.export(), np.linalg.lstsq(known, np.concatenate(rows))[0]
