"""Suppressing background noise.

The audio is cut into frames of 32 ms that overlap by half, and each is turned into a spectrum.
`spectral_gain` estimates the noise at each frequency, and gives a gain that is near 1 where speech
is stronger than the noise and small elsewhere. The spectra are multiplied by these gains and turned
back into frames, which are added together where they overlap.
"""

import numpy as np

from thinwire.stages.audio.spectral_gain import NoiseTracker, lsa_gains
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

_FRAME_SHIFT_S = 0.016


class Enhancer(Stage, name="enhancer"):
    """Suppress noise with Ephraim and Malah's MMSE log-spectral-amplitude estimator.

    The noise spectrum starts from the quietest part of the lead-in and is tracked from then on,
    so the audio may open with speech. The output lines up with the input, at most 32 ms late
    once the lead-in is over. Put it before the endpointer, where it hears the pauses.
    """

    reads = ("audio",)
    suppression_db: float = param(15.0, "The most that it takes off.", low=0, high=60)
    smoothing: float = param(
        0.95, "The past's weight in the a priori SNR: higher is steadier, but dulls onsets.",
        low=0, high=0.999,
    )  # fmt: skip
    lead_in_ms: int = param(400, "Audio held at the start to find the noise.", low=50, high=5000)

    def connect(self, source: Format) -> Format:
        self._frame_shift = round(source.rate_hz * _FRAME_SHIFT_S)
        # The window is applied before and after the FFT, and its overlapping squares add up to one.
        self._window = np.sin(
            np.pi * (np.arange(2 * self._frame_shift) + 0.5) / (2 * self._frame_shift)
        )
        self._lead_in = round(self.lead_in_ms / 1000 / _FRAME_SHIFT_S)
        return source

    def start(self) -> None:
        self._held: Array = np.zeros(self._frame_shift)
        self._overlap: Array | None = None
        self._tracker: NoiseTracker | None = None
        self._speech_power = np.zeros(self._frame_shift + 1)

    def process(self, block: Block) -> Block | None:
        self._held = np.concatenate([self._held, block.data])
        frames = len(self._held) // self._frame_shift - 1
        if frames < (1 if self._tracker else self._lead_in):
            return None
        return Block(self._enhance(whole=frames))

    def flush(self) -> Block | None:
        remaining = len(self._held) - (self._frame_shift if self._overlap is None else 0)
        whole = len(self._held) // self._frame_shift - 1
        self._held = np.pad(self._held, (0, 2 * self._frame_shift))
        return Block(self._enhance(whole)[:remaining])

    def _enhance(self, whole: int) -> Array:
        """The samples that the held frames complete. Frames after `whole` end in padding."""
        hops = self._held[: len(self._held) // self._frame_shift * self._frame_shift].reshape(
            -1, self._frame_shift
        )
        self._held = self._held[(len(hops) - 1) * self._frame_shift :]
        spectra = np.fft.rfft(np.hstack([hops[:-1], hops[1:]]) * self._window)
        power = spectra.real**2 + spectra.imag**2
        if self._tracker is None:  # The first frame is left out, as half of it is padding.
            self._tracker = NoiseTracker(
                power[1 : min(whole, self._lead_in)], self._frame_shift + 1
            )
        floor = 10 ** (-self.suppression_db / 20)
        noise = self._tracker.follow(power)
        gains = lsa_gains(power, noise, self._speech_power, self.smoothing, floor)
        frames = np.fft.irfft(spectra * gains) * self._window
        output = frames[:, : self._frame_shift]
        output[1:] += frames[:-1, self._frame_shift :]
        if self._overlap is None:
            output = output[1:]
        else:
            output[0] += self._overlap
        self._overlap = frames[-1, self._frame_shift :]
        return output.astype(np.float32).ravel()
