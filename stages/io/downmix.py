"""Mixing channels to mono without losing the speech."""

from collections.abc import Iterable, Iterator

import numpy as np

from thinwire.stages.messages import Array

_CELL_S = 0.02
_SILENT_POWER_RATIO = 1e-3
_INVERTED_CORRELATION = -0.5


def downmix(blocks: Iterable[Array], rate_hz: float) -> Iterator[Array]:
    """The mean of the channels, with inverted ones turned over and silent ones not counted.

    Each 20 ms is judged on all that came up to its end, so the cuts between blocks do not matter.
    """
    cell = round(_CELL_S * rate_hz)
    held: Array | None = None
    covariance: Array = np.zeros(())
    for block in blocks:
        if block.shape[1] == 1:
            yield block[:, 0]
            continue
        if not len(block):  # The input has stalled, so what is held must not wait for more.
            if held is not None and len(held):
                yield _mix(held[None], covariance)[0]
            held = None
            yield block[:, 0]
            continue
        rows = block if held is None else np.concatenate([held, block])
        whole = len(rows) - len(rows) % cell
        held = rows[whole:]
        if whole:
            mono, covariance = _mix(rows[:whole].reshape(-1, cell, rows.shape[1]), covariance)
            yield mono
    if held is not None and len(held):
        yield _mix(held[None], covariance)[0]


def _mix(cells: Array, covariance: Array) -> tuple[Array, Array]:
    centred = cells - cells.mean(axis=1, keepdims=True, dtype=np.float64)
    running = covariance + np.cumsum(centred.transpose(0, 2, 1) @ centred, axis=0)
    power = np.diagonal(running, axis1=1, axis2=2)
    live = power >= _SILENT_POWER_RATIO * power.max(axis=1, keepdims=True)
    each, reference = np.arange(len(cells)), live.argmax(axis=1)
    bound = _INVERTED_CORRELATION * np.sqrt(power * power[each, reference, None])
    weights = np.where(running[each, reference] < bound, -1, 1) / live.sum(axis=1, keepdims=True)
    return (cells @ weights[:, :, None].astype(np.float32)).ravel(), running[-1]
