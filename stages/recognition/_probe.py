"""Finding what in the features a recogniser needs, by training a small one and asking it."""

from collections.abc import Sequence

import numpy as np

from thinwire.stages.messages import Array
from thinwire.stages.recognition._network_training import ctc_loss, pack, train_tdnn
from thinwire.stages.recognition.tdnn import stack_frames
from thinwire.stages.stage import Example, Progress

_CHANNELS = 160
_DILATIONS = (1, 1, 2, 2, 3, 3, 1)
_ROWS_PER_S = 25
_TRAINING_ROWS = 3_500_000
_MOST_EPOCHS = 20
_BATCH_EXAMPLES = 40


def loss_gradients(
    examples: Sequence[Example], asked: Sequence[Example], rate_hz: float, progress: Progress
) -> list[Array]:
    """For each of `asked`, how the probe's loss changes with each of its values.

    The probe spells letters rather than phones, so that it needs no lexicon. Each example's
    gradient is scaled to the same mean size, or the few that the probe gets wrong would decide.
    """
    stack = max(round(rate_hz / _ROWS_PER_S), 1)
    frames = np.concatenate([example.block.data for example in asked])
    # Whitening, since neighbouring line spectral pairs move together and would train slowly.
    variances, axes = np.linalg.eigh(np.corrcoef(frames.T).reshape(frames.shape[1], -1))
    mean, whiten = (
        frames.mean(axis=0),
        axes / frames.std(axis=0)[:, None] * (variances + 0.02) ** -0.5,
    )
    letters = sorted({letter for example in examples for letter in "".join(example.words)})

    def prepare(chosen: Sequence[Example]) -> tuple[list[Array], list[list[int]]]:
        rows = [((e.block.data - mean) @ whiten).astype(np.float32) for e in chosen]
        targets = [[1 + letters.index(letter) for letter in "".join(e.words)] for e in chosen]
        return [stack_frames(block, stack) for block in rows], targets

    inputs, targets = prepare(examples)
    epochs = min(_TRAINING_ROWS / sum(map(len, inputs)), _MOST_EPOCHS)
    network = train_tdnn(
        inputs, targets, (_CHANNELS, _DILATIONS, len(letters) + 1), epochs, 0, progress
    )
    gradients = []
    for first in range(0, len(asked), _BATCH_EXAMPLES):
        chosen = asked[first : first + _BATCH_EXAMPLES]
        batch = pack(*prepare(chosen), max(_DILATIONS))
        ctc_loss(network(batch.rows.requires_grad_(), batch.present), batch).backward()
        by_frame = batch.rows.grad.numpy().reshape(-1, len(mean))
        for example, start in zip(chosen, batch.starts.tolist(), strict=True):
            gradient = by_frame[start * stack :][: len(example.block.data)]
            size = np.sqrt(np.square(gradient, dtype=float).sum(axis=1).mean()) + 1e-12
            gradients.append(gradient / size @ whiten.T)
    return gradients
