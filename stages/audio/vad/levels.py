"""The level of each short frame of audio, and the noise floor under those levels.

The noise floor is the level of the background when nobody speaks. Even fluent speech has short
gaps, so the lowest level of the last few seconds is a good estimate of it, and follows a background
that changes. `UnevenNoiseMargin` raises that floor for noise that rises and falls, and
`TalkerLevel` helps to tell the person at the microphone from others who are further away.
"""

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

QUIETEST_DB = -100.0
"""This is about the noise of 16-bit samples. Above a lower floor, any hiss would seem speech."""

JUMP_FRAMES = 30
"""A jump in level is measured over this many frames, as a word may begin with a quiet "s"."""

_JUMP_DB = 16.0
_LASTING_FRAMES = 5
_TALKER_FADE_DB = 0.03  # The talker's level falls by this much for each frame.
_WARM_UP_FRAMES = 25  # Sound cards begin with up to this many frames of zeros, and then fade in.
_FADE_IN_FRAMES = 6
_STEADY_SPREAD_DB = 2.5  # The median level of a steady hiss is this far above its lowest.
# This step for each frame is so small that a few words do not count as noise.
_SPREAD_STEP_DB = 0.01


@compiled
def frame_levels_db(samples: Array, frame_length: int) -> Array:
    """The power of each whole frame, in dB of full scale."""
    levels = np.empty(len(samples) // frame_length)
    for frame in range(len(levels)):
        span, power = samples[frame * frame_length :], 0.0
        for n in range(frame_length):
            power += span[n] * span[n]
        levels[frame] = max(10 * np.log10(power / frame_length + 1e-30), QUIETEST_DB)
    return levels


@compiled
def _lowest(values: Array) -> float:
    lowest = np.inf
    for value in values:
        lowest = min(lowest, value)
    return lowest


class NoiseFloor:
    """The lowest mean of three levels in the last `window` frames; infinite until warmed up."""

    def __init__(self, window: int) -> None:
        self._latest, self._smoothed = np.zeros(2), np.full(window, np.inf)
        self._seen, self._warm_from, self._floor_db = 0, _FADE_IN_FRAMES, np.inf

    def track(self, levels_db: Array) -> Array:
        """The floor after each of the next levels."""
        floors_db, self._warm_from, self._floor_db = _track(
            levels_db, self._latest, self._smoothed, self._seen, self._warm_from, self._floor_db
        )
        self._seen += len(levels_db)
        return floors_db


@compiled
def _track(
    levels: Array, latest: Array, smoothed: Array, seen: int, warm_from: int, floor: float
) -> tuple[Array, int, float]:
    floors = np.empty(len(levels))
    for frame, level in enumerate(levels):
        seen += 1
        if seen < min(warm_from, _WARM_UP_FRAMES) and level < QUIETEST_DB + 3:
            warm_from = seen + _FADE_IN_FRAMES + 1
        smooth = (level + latest[0] + latest[1]) / 3 if seen >= warm_from else np.inf
        latest[0], latest[1] = level, latest[0]
        slot = seen % len(smoothed)
        forgotten, smoothed[slot] = smoothed[slot], smooth
        if smooth <= floor:
            floor = smooth
        elif forgotten == floor:
            floor = _lowest(smoothed)
        floors[frame] = floor
    return floors, warm_from, floor


class UnevenNoiseMargin:
    """Raises the floor, by up to `most_db`, where the levels keep further above it than hiss does.

    The murmur of a crowd is often far above its own lowest level, and would be taken for speech.
    """

    def __init__(self, most_db: float) -> None:
        self._most_db, self._spread_db = float(most_db), 0.0

    def lift(self, levels_db: Array, floors_db: Array) -> Array:
        """The floors, raised."""
        lifted, self._spread_db = _lift(levels_db, floors_db, self._spread_db, self._most_db)
        return lifted


@compiled
def _lift(levels: Array, floors: Array, spread: float, most: float) -> tuple[Array, float]:
    lifted = np.empty(len(levels))
    for frame, level in enumerate(levels):
        # Equal steps up and down settle on the median.
        spread += _SPREAD_STEP_DB if level > floors[frame] + spread else -_SPREAD_STEP_DB
        spread = min(max(spread, 0.0), _STEADY_SPREAD_DB + most)
        lifted[frame] = floors[frame] + max(spread - _STEADY_SPREAD_DB, 0.0)
    return lifted, spread


class TalkerLevel:
    """The level of the nearest talker: a slowly fading peak of the levels that last for 50 ms.

    A click is too short to count. Where the level jumps, a nearer talker has begun.
    """

    def __init__(self) -> None:
        self._latest_db = np.full(_LASTING_FRAMES, -np.inf)
        self._talker_db = np.full(JUMP_FRAMES + 1, QUIETEST_DB)
        self._seen = 0

    def track(self, levels_db: Array) -> tuple[Array, Array]:
        """The talker's level after each of the next levels, and whether a jump begins there."""
        tracked = _track_talker(levels_db, self._latest_db, self._talker_db, self._seen)
        self._seen += len(levels_db)
        return tracked


@compiled
def _track_talker(levels: Array, latest: Array, earlier: Array, seen: int) -> tuple[Array, Array]:
    talker, jumped = np.empty(len(levels)), np.empty(len(levels), np.bool_)
    for frame, level in enumerate(levels):
        now = seen + frame
        latest[now % _LASTING_FRAMES] = level
        previous, oldest = earlier[(now - 1) % len(earlier)], now % len(earlier)
        talker[frame] = max(_lowest(latest), previous - _TALKER_FADE_DB, QUIETEST_DB)
        # Only the first frame of a jump counts, or the cut could fall inside the word.
        begun = previous > earlier[oldest] + _JUMP_DB
        jumped[frame] = talker[frame] > earlier[(now + 1) % len(earlier)] + _JUMP_DB and not begun
        earlier[oldest] = talker[frame]
    return talker, jumped
