"""Rabiner and Sambur's endpoints of the one utterance in a recording.

Two thresholds are set from the energy of the opening silence and of the loudest frame. The frames
above the upper one are surely speech, and the ends are moved outwards from them until the energy
falls under the lower one. A sound such as "s" or "f" has little energy but crosses zero often, so
the ends can then be moved further over such frames.
"""

import numpy as np

from thinwire.stages.messages import Array

_SILENT_FRAMES = 10  # The rule assumes that the first 100 ms hold no speech.
_FRICATIVE_REACH = 25
_MOST_SILENT_CROSSINGS = 25


def find_endpoints(
    samples: Array, frame_length: int, zero_crossings: bool = False
) -> tuple[int, int] | None:
    """The first 10 ms frame of speech and the one after the last, or None if there is none."""
    count = len(samples) // frame_length
    frames = samples[: count * frame_length].reshape(count, frame_length)
    energy = np.abs(frames).sum(axis=1)
    if not count or not energy.max():
        return None
    peak = energy.max()
    # On digital silence the published thresholds would both be zero.
    silence = max(energy[:_SILENT_FRAMES].mean(), 1e-3 * peak)
    lower = min(0.03 * (peak - silence) + silence, 4 * silence)
    loud = np.flatnonzero(energy > 5 * lower)
    if not len(loud):
        return None
    quiet = np.flatnonzero(energy < lower)
    first = int(quiet[quiet < loud[0]].max(initial=-1)) + 1
    stop = int(quiet[quiet > loud[-1]].min(initial=count))
    return _with_fricatives(frames, first, stop) if zero_crossings else (first, stop)


def _with_fricatives(frames: Array, first: int, stop: int) -> tuple[int, int]:
    """Move each end out over up to 250 ms if three frames there cross zero unusually often."""
    crossings = np.diff(np.signbit(frames), axis=1).sum(axis=1)
    silent = crossings[:_SILENT_FRAMES]
    threshold = min(_MOST_SILENT_CROSSINGS, silent.mean() + 2 * silent.std())
    busy = np.flatnonzero(crossings > threshold)
    before = busy[(busy >= first - _FRICATIVE_REACH) & (busy < first)]
    after = busy[(busy >= stop) & (busy < stop + _FRICATIVE_REACH)]
    return (
        int(before[0]) if len(before) >= 3 else first,
        int(after[-1]) + 1 if len(after) >= 3 else stop,
    )
