"""The AMR coder's own analysis of speech, before any quantiser.

AMR describes speech as a source of sound that passes through a filter. Every 20 ms it fits the
filter by linear prediction, and what the filter cannot predict is the residual. Voiced speech
repeats at its pitch period, so each 5 ms subframe of the residual is predicted in turn from the
residual one period earlier, times a pitch gain. A real coder sends what is still left as pulses
from a fixed codebook. Here only its power is measured.
"""

import numpy as np

from thinwire.stages.audio.biquads import high_pass
from thinwire.stages.codec.telephony.phone_frames import (
    AMR,
    FRAME_SAMPLES,
    LEAST_POWER,
    RATE_HZ,
    SUBFRAMES,
    PhoneFramer,
    parameter_rows,
)
from thinwire.stages.compiled import compiled
from thinwire.stages.frontend.framer import cut_frames, make_window
from thinwire.stages.frontend.predictive.linear_prediction import (
    autocorrelate,
    lag_window,
    levinson,
)
from thinwire.stages.frontend.predictive.lsp import lpc_to_lsp
from thinwire.stages.messages import Array, Format

_WINDOW = make_window("asymmetric", 240)
_LOOK_AHEAD = 40  # The window ends this many samples after the frame that is coded.
_SUBFRAME_SAMPLES = FRAME_SAMPLES // SUBFRAMES
_SHORTEST_LAG, _LONGEST_LAG = 20, 143
_HIGHEST_PITCH_GAIN = 1.2
_PAST = _LOOK_AHEAD + _LONGEST_LAG + 2 * AMR.order
_WHITE_NOISE = 1e-4


class Analyser:
    """Follows the coder's steps on one utterance, with an open-loop search for the pitch."""

    def __init__(self) -> None:
        self._past, self._memory = np.zeros(_PAST), np.zeros(2)
        self._section = high_pass(80, RATE_HZ)
        self._lag_weights = lag_window(AMR.order, 60, RATE_HZ)
        self._lag_weights[0] += _WHITE_NOISE

    def analyse(self, pcm: Array) -> tuple[Array, Array, Array, Array]:
        """Each frame's LSFs; each subframe's pitch gain, power left after it, and power before."""
        fresh = _filter(pcm.ravel() / 32768, self._section, self._memory)
        speech = np.concatenate([self._past, fresh])
        self._past = speech[-_PAST:]
        first = _PAST + FRAME_SAMPLES - len(_WINDOW) - 1
        frames = cut_frames(speech[first:].astype(np.float32), _WINDOW, FRAME_SAMPLES, 0.0)
        lags = autocorrelate(frames, AMR.order) * self._lag_weights
        lags[:, 0] += LEAST_POWER
        predictors = levinson(lags)[0]
        gains, code_powers, powers = _excitation(speech, predictors)
        return lpc_to_lsp(predictors), gains, code_powers, powers


class AmrAnalysis(PhoneFramer, name="amr_analysis"):
    """Give what `codec_parameters` would for AMR, straight from the audio and unquantised.

    It follows the coder: an 80 Hz high-pass filter, the asymmetric window, a 60 Hz lag window and
    ten poles. The gains come from an open-loop pitch search. No library is needed.
    """

    def connect(self, source: Format) -> Format:
        return AMR.parameters

    def start(self) -> None:
        super().start()
        self._analyser = Analyser()

    def code(self, pcm: Array) -> Array:
        lsfs, gains, code_powers, powers = self._analyser.analyse(pcm)
        return parameter_rows(lsfs, gains, code_powers, powers.mean(axis=1))


@compiled
def _filter(samples: Array, section: Array, memory: Array) -> Array:
    b0, b1, b2, a1, a2 = section
    filtered = np.empty(len(samples))
    for n, value in enumerate(samples):
        # The offset keeps silence from decaying into slow subnormal numbers.
        filtered[n] = b0 * value + memory[0] + 1e-20
        memory[0] = b1 * value - a1 * filtered[n] + memory[1]
        memory[1] = b2 * value - a2 * filtered[n]
    return filtered


@compiled
def _excitation(speech: Array, predictors: Array) -> Array:
    found = np.zeros((3, len(predictors), SUBFRAMES))
    order = predictors.shape[1]
    for frame in range(len(predictors)):
        span = speech[frame * FRAME_SAMPLES :][: _PAST + FRAME_SAMPLES - _LOOK_AHEAD]
        residual = span.copy()
        for k in range(order):
            residual[k + 1 :] -= predictors[frame, k] * span[: len(span) - k - 1]
        # The coder searches for the pitch in perceptually weighted speech, which is the residual
        # with its formants partly restored.
        weighted, softened = residual.copy(), predictors[frame] * 0.7 ** np.arange(1, order + 1)
        weighted[:order] = 0.0
        for n in range(order, len(span)):
            for k in range(order):
                weighted[n] += softened[k] * weighted[n - k - 1]
        for subframe in range(SUBFRAMES):
            first = _PAST - _LOOK_AHEAD + subframe * _SUBFRAME_SAMPLES
            lag, gain = _find_pitch(weighted, first)
            now = residual[first : first + _SUBFRAME_SAMPLES]
            left = now - gain * residual[first - lag : first - lag + _SUBFRAME_SAMPLES]
            found[:, frame, subframe] = gain, np.mean(left * left), np.mean(now * now)
    return found


@compiled
def _find_pitch(signal: Array, first: int) -> tuple[int, float]:
    """The lag and gain that best predict the subframe at `first` from what came before."""
    now = signal[first : first + _SUBFRAME_SAMPLES]
    best_lag, best_gain, best_match = _SHORTEST_LAG, 0.0, 0.0
    for lag in range(_SHORTEST_LAG, _LONGEST_LAG + 1):
        earlier = signal[first - lag :]
        product, energy = 0.0, LEAST_POWER
        for n in range(_SUBFRAME_SAMPLES):
            product += now[n] * earlier[n]
            energy += earlier[n] * earlier[n]
        gain = min(max(product / energy, 0.0), _HIGHEST_PITCH_GAIN)
        match = gain * (2 * product - gain * energy)
        if match > best_match:
            best_lag, best_gain, best_match = lag, gain, match
    return best_lag, best_gain
