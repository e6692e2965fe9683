"""The echoes of a room."""

import numpy as np

from thinwire.stages.audio.augment.random_filter import RandomFilter
from thinwire.stages.messages import Array
from thinwire.stages.parameters import param

_FIRST_ECHO_S = 0.002


class Reverb(RandomFilter, name="reverb"):
    """Add the echoes of a random room: the direct sound, then noise that dies away."""

    decay_s: float = param(0.3, "Time in which the echoes fall by 60 dB.", low=0.01, high=5)
    direct_db: float = param(6.0, "How far the direct sound is above them.", low=-20, high=40)

    def draw_response(self, rng: np.random.Generator, rate_hz: float) -> Array:
        times_s = np.arange(round(self.decay_s * rate_hz)) / rate_hz
        echoes = rng.standard_normal(len(times_s)) * 1000 ** (-times_s / self.decay_s)
        echoes[times_s < _FIRST_ECHO_S] = 0
        echoes *= 10 ** (-self.direct_db / 20) / np.linalg.norm(echoes)
        echoes[0] = 1
        return np.asarray(echoes / np.linalg.norm(echoes))
