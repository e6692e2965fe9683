"""Mixing channels to mono without losing the speech.

A plain mean fails in two common cases. If one channel is wired backwards, the two cancel. If one is
silent, the level is halved. So a running covariance of the channels is kept. A channel that is
strongly opposed to the first audible one is inverted, and the sum is divided by the number of
channels that are audible.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from thinwire.stages.messages import Array

_WINDOW_S = 0.02
_SILENT_POWER_RATIO = 1e-3
_INVERTED_CORRELATION = -0.5


def downmix(blocks: Iterable[Array], rate_hz: float) -> Iterator[Array]:
    """The mean of the channels, with inverted ones turned over and silent ones not counted.

    The weights for each 20 ms come from all the audio up to its end, so the output does not depend
    on the size of the blocks.
    """
    window = round(_WINDOW_S * rate_hz)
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
        whole = len(rows) - len(rows) % window
        held = rows[whole:]
        if whole:
            mono, covariance = _mix(rows[:whole].reshape(-1, window, rows.shape[1]), covariance)
            yield mono
    if held is not None and len(held):
        yield _mix(held[None], covariance)[0]


def _mix(windows: Array, covariance: Array) -> tuple[Array, Array]:
    centred = windows - windows.mean(axis=1, keepdims=True, dtype=np.float64)
    running = covariance + np.cumsum(centred.transpose(0, 2, 1) @ centred, axis=0)
    power = np.diagonal(running, axis1=1, axis2=2)
    audible = power >= _SILENT_POWER_RATIO * power.max(axis=1, keepdims=True)
    each, reference = np.arange(len(windows)), audible.argmax(axis=1)
    bound = _INVERTED_CORRELATION * np.sqrt(power * power[each, reference, None])
    weights = np.where(running[each, reference] < bound, -1, 1) / audible.sum(axis=1, keepdims=True)
    return (windows @ weights[:, :, None].astype(np.float32)).ravel(), running[-1]
