"""Batches of utterances for a time-delay network, and their CTC loss."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np
import torch

from thinwire.lab.training.corpus import checksum_of
from thinwire.stages.messages import Array
from thinwire.stages.recognition.acoustic.ctc import add_occupancies

# Muon's work for each step is fixed, so a corpus that can spare the steps gets larger batches.
_SMALL_BATCH_ROWS, LARGE_BATCH_ROWS, _LARGE_CORPUS_ROWS = 1536, 4096, 1_000_000
_FULL_WEIGHT_PHONES = 10


@dataclass(frozen=True)
class Batch:
    """Utterances end to end, with empty rows between them that no layer can see across."""

    rows: Any
    present: Any
    spans: Sequence[slice]
    labels: Sequence[Array]

    def to(self, device: torch.device) -> "Batch":
        """The same batch on a device."""
        return replace(self, rows=self.rows.to(device), present=self.present.to(device))


class Batches:
    """Shuffled batches without end. They share one size, so that torch reuses its kernels."""

    def __init__(
        self, inputs: Sequence[Array], targets: Sequence[Sequence[int]], padding: int, seed: int
    ) -> None:
        self._inputs, self._targets, self._padding = inputs, targets, padding
        self.seed = seed
        total = sum(len(rows) + padding for rows in inputs)
        self._size = LARGE_BATCH_ROWS if total > _LARGE_CORPUS_ROWS else _SMALL_BATCH_ROWS
        self.per_epoch = total / self._size
        self.checksum = checksum_of([*inputs, *map(np.array, targets)])

    def __iter__(self) -> Iterator[Batch]:
        inputs: list[Array] = []
        targets: list[Sequence[int]] = []
        used, rng = 0, np.random.default_rng(self.seed)
        while True:
            for index in rng.permutation(len(self._inputs)):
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
    probabilities = log_probabilities.detach().exp().cpu().numpy()
    occupancies = np.zeros_like(probabilities)
    for span, labels in zip(batch.spans, batch.labels, strict=True):
        weight = sqrt(_FULL_WEIGHT_PHONES / max(len(labels), _FULL_WEIGHT_PHONES))
        add_occupancies(probabilities[span], labels, weight, occupancies[span])
    return -(log_probabilities * torch.from_numpy(occupancies).to(logits)).sum()
