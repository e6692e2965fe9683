"""Telling the nearest talker from those further away, in what a decoder gives.

An encoder cannot know that someone louder is about to speak, so it codes a distant talker as it
would a near one, and the decoder brings both to one standard level. A variable-rate codec also
sends how loud the voice really was. With the whole utterance at hand, the server lowers the rest.
"""

import numpy as np

from thinwire.stages.codec.neural.variable_rate import LEVEL_STEP_DB
from thinwire.stages.messages import Array

_SPEECH_LEVEL = 0.75
_LEAST_NEAREST_FRAMES = 30
"""A cough or a knock that passed for speech is shorter than this, and so sets no level."""
_NEAR_STEPS, _FAR_STEPS = 2, 3
_SILENCE, _DB_PER_UNIT = -0.5, 40.0


def is_speech(log_mel: Array) -> Array:
    """Which frames are loud. A decoder makes sounds that are not speech quiet."""
    return np.asarray(log_mel.max(axis=1) > _SPEECH_LEVEL)


def restore_levels(log_mel: Array, levels: Array) -> None:
    """Lower the frames of a voice that was quieter than the nearest, and silence a far one's."""
    spoken = np.sort(levels[is_speech(log_mel)].astype(int))
    if len(spoken) >= _LEAST_NEAREST_FRAMES:
        steps = spoken[-_LEAST_NEAREST_FRAMES] - levels[:, None]
        lowered = (log_mel - steps * LEVEL_STEP_DB / _DB_PER_UNIT).clip(_SILENCE)
        log_mel[:] = np.select(
            [steps >= _FAR_STEPS, steps >= _NEAR_STEPS], [_SILENCE, lowered], log_mel
        )
