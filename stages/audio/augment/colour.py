"""The uneven frequency response of a microphone."""

import numpy as np

from thinwire.stages.audio.augment.random_filter import RandomFilter
from thinwire.stages.messages import Array
from thinwire.stages.parameters import param

_LENGTH_S = 0.016
_KNOTS = 9


class Colour(RandomFilter, name="colour"):
    """Filter audio as a random microphone would: a tilt, smooth bumps, and cut-off ends."""

    tilt_db: float = param(10.0, "Spread of the rise from bottom to top.", low=0, high=40)
    bumps_db: float = param(4.0, "Spread of the bumps and dips.", low=0, high=20)
    low_cut_hz: float = param(400.0, "Highest that the lower cut-off can be.", low=1, high=2000)
    telephone: bool = param(False, "Also keep only the telephone band, 300 to 3,400 Hz.")

    def draw_response(self, rng: np.random.Generator, rate_hz: float) -> Array:
        length = 2 * round(_LENGTH_S * rate_hz / 2)
        hz = np.fft.rfftfreq(length, 1 / rate_hz)
        mel = np.log1p(hz / 700) / np.log1p(hz[-1] / 700)  # This is scaled to run from 0 to 1.
        bumps = np.interp(mel, np.linspace(0, 1, _KNOTS), rng.normal(0, self.bumps_db, _KNOTS))
        gain = 10 ** ((rng.normal(0, self.tilt_db) * mel + bumps) / 20)
        low_hz, high_hz = rng.random() ** 2 * self.low_cut_hz + 1, rng.uniform(0.75, 1.6) * hz[-1]
        gain *= hz**2 / np.hypot(hz**2, low_hz**2) / np.hypot(1, (hz / high_hz) ** 12)
        if self.telephone:
            gain *= hz**4 / np.hypot(hz**4, 300.0**4) / np.hypot(1, (hz / 3400) ** 30)
        response = np.fft.fftshift(np.fft.irfft(gain)) * np.hanning(length + 1)[:-1]
        return np.asarray(response / np.linalg.norm(response))
