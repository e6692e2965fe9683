"""Suppressing background noise."""

import numpy as np

from thinwire.stages.audio.spectral_gain import NoiseTracker, lsa_gains
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

_HOP_S = 0.016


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
        self._hop = round(source.rate_hz * _HOP_S)
        # Applied twice, this window's halves add up to one.
        self._window = np.sin(np.pi * (np.arange(2 * self._hop) + 0.5) / (2 * self._hop))
        self._lead_in = round(self.lead_in_ms / 1000 / _HOP_S)
        return source

    def start(self) -> None:
        self._held: Array = np.zeros(self._hop)
        self._overlap: Array | None = None
        self._tracker: NoiseTracker | None = None
        self._speech_power = np.zeros(self._hop + 1)

    def process(self, block: Block) -> Block | None:
        self._held = np.concatenate([self._held, block.data])
        frames = len(self._held) // self._hop - 1
        if frames < (1 if self._tracker else self._lead_in):
            return None
        return Block(self._enhance(whole=frames))

    def flush(self) -> Block | None:
        owed = len(self._held) - (self._hop if self._overlap is None else 0)
        whole = len(self._held) // self._hop - 1
        self._held = np.pad(self._held, (0, 2 * self._hop))
        return Block(self._enhance(whole)[:owed])

    def _enhance(self, whole: int) -> Array:
        """The samples that the held frames complete. Frames after `whole` end in padding."""
        hops = self._held[: len(self._held) // self._hop * self._hop].reshape(-1, self._hop)
        self._held = self._held[(len(hops) - 1) * self._hop :]
        spectra = np.fft.rfft(np.hstack([hops[:-1], hops[1:]]) * self._window)
        power = spectra.real**2 + spectra.imag**2
        if self._tracker is None:  # the first frame is half padding
            self._tracker = NoiseTracker(power[1 : min(whole, self._lead_in)], self._hop + 1)
        floor = 10 ** (-self.suppression_db / 20)
        noise = self._tracker.follow(power)
        gains = lsa_gains(power, noise, self._speech_power, self.smoothing, floor)
        frames = np.fft.irfft(spectra * gains) * self._window
        output = frames[:, : self._hop]
        output[1:] += frames[:-1, self._hop :]
        if self._overlap is None:
            output = output[1:]
        else:
            output[0] += self._overlap
        self._overlap = frames[-1, self._hop :]
        return output.astype(np.float32).ravel()
