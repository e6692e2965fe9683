"""Tracking a noise spectrum under speech, and the gains that remove it. Frames are 16 ms apart.

Noise changes slowly, and speech comes and goes. So the noise in each frequency bin is a running
mean of that bin's power, which is updated only to the degree that speech seems to be absent from
it.

The gain of a bin then depends on two signal-to-noise ratios. The posterior SNR is the bin's power
now, over the noise. The prior SNR is the power that the speech is expected to have, over the noise,
and comes mostly from the cleaned frame before. That smoothing keeps chance peaks in the noise from
coming through as short tones.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

_SILENCE = 1e-14  # This power of a bin is far under the noise of 16-bit samples.
_SPEECH_SNR = 10**1.5  # A bin with speech in it is assumed to have this SNR.
_MEMORY = 0.9  # Each frame keeps this share of the noise estimate.
_BIAS = 1.25  # The noise's own peaks are mistaken for speech, which leaves the estimate 1 dB low.
_CEILING = 6.0  # Noise is seldom this many times its own smoothed power.
_FLOOR_FRAMES = 80  # Speech leaves a gap in every bin at least once in this many frames.

_STEPS_PER_UNIT = 32
_V = (np.arange(10 * _STEPS_PER_UNIT) + 0.5) / _STEPS_PER_UNIT
# v exp(E1(v)) is smooth where the exponential integral E1 is not, so it suits a table.
_V_EXP_E1 = np.exp(np.cumsum(np.append(0, -np.expm1(-_V) / _V)) / _STEPS_PER_UNIT - np.euler_gamma)


class NoiseTracker:
    """Estimates the noise in each frequency bin, by Gerkmann and Hendriks's method.

    Two limits are added. An estimate that began during speech is too high, so it is kept under a
    multiple of the smoothed power, which falls at the first pause. An estimate is too low after the
    noise has grown louder, so it is regularly raised to twice the recent minimum.
    """

    def __init__(self, opening: Array, bins: int) -> None:
        """Start from the quietest of the `opening` power spectra."""
        self._state = np.zeros((3, bins))
        self._state[2] = np.inf
        self._frames = np.zeros(1, np.int64)
        opening = opening[opening.max(axis=1, initial=0) > _SILENCE]
        if len(opening):
            levels = np.log(opening + _SILENCE).mean(axis=1)
            quiet = opening[levels <= levels.min() + 0.7]  # These are within 3 dB.
            # If even these hold a voice, the noise shows only between its harmonics.
            spans = sliding_window_view(np.pad(quiet.mean(axis=0), 3, mode="edge"), 7)
            self._state[:2] = spans.min(axis=1)

    def follow(self, power: Array) -> Array:
        """The noise's power under each of these frames."""
        return _track(power, self._state, self._frames)


@compiled
def _track(power: Array, state: Array, frames: Array) -> Array:
    noise, smoothed, lowest = state[0], state[1], state[2]
    estimates = np.empty_like(power)
    for frame in range(len(power)):
        if power[frame].max() > _SILENCE:  # A muted stretch says nothing about the noise.
            for k in range(power.shape[1]):
                observed = power[frame, k] + _SILENCE
                snr = min(observed / (noise[k] + _SILENCE), 40.0)
                speech = 1 / (1 + (1 + _SPEECH_SNR) * np.exp(-snr / (1 + 1 / _SPEECH_SNR)))
                smoothed[k] += 0.4 * (observed - smoothed[k])
                lowest[k] = min(lowest[k], smoothed[k])
                noise[k] += (1 - _MEMORY) * (1 - speech) * (observed - noise[k])
                noise[k] = min(noise[k], _CEILING * smoothed[k])
            frames[0] += 1
            if frames[0] % _FLOOR_FRAMES == 0:
                noise[:] = np.maximum(noise, 2 * lowest)
                lowest[:] = np.inf
        estimates[frame] = _BIAS * noise + _SILENCE
    return estimates


@compiled
def lsa_gain(prior_snr: float, posterior_snr: float) -> float:
    """The gain that minimises the mean square error of a bin's log amplitude."""
    wiener = prior_snr / (1 + prior_snr)
    v = wiener * posterior_snr + 1e-12
    position = v * _STEPS_PER_UNIT
    if position >= len(_V):
        return wiener
    below = int(position)
    value = _V_EXP_E1[below] + (position - below) * (_V_EXP_E1[below + 1] - _V_EXP_E1[below])
    return float(wiener * np.sqrt(value / v))


@compiled
def lsa_gains(power: Array, noise: Array, speech: Array, smoothing: float, floor: float) -> Array:
    """Gains from `floor` to 1. `speech`, the last frame's clean power, carries over."""
    gains = np.empty_like(power)
    for frame in range(len(power)):
        for k in range(power.shape[1]):
            posterior = power[frame, k] / noise[frame, k]
            prior = smoothing * speech[k] / noise[frame, k]
            prior += (1 - smoothing) * max(posterior - 1, 0.0)
            gain = min(lsa_gain(max(prior, 0.003), posterior), 1.0)
            speech[k] = gain * gain * power[frame, k]
            gains[frame, k] = max(gain, floor)
    return gains
