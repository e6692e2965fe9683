"""Cutting an utterance down to the word in it."""

from collections.abc import Sequence

import numpy as np

from thinwire.stages.errors import FormatError
from thinwire.stages.frontend.spectral.spectra import NEPERS_PER_DB
from thinwire.stages.messages import Array, Block, End, Format, Message, Start
from thinwire.stages.parameters import param
from thinwire.stages.stage import FEATURE_KINDS, UtteranceStage

_PEAK_TOLERANCE = 10 * NEPERS_PER_DB
# A sound with less than this share of the largest one's summed amplitude is a click or a breath.
_LEAST_SHARE = 0.3


def main_sound(energies: Array, depth: float, pause: int) -> tuple[int, int]:
    """The first frame of the last large run of loud frames, and the frame after its last.

    The last is the one to trust, because a causal gain control makes a rustle that comes before
    the word look as loud as the word. Energies and `depth` are natural logs of power.
    """
    levels = energies - energies.max()
    loud = np.flatnonzero(levels >= -depth)
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > pause) + 1)
    runs = [run for run in runs if levels[run].max() >= -_PEAK_TOLERANCE]
    sizes = np.array([np.exp(levels[run] / 2).sum() for run in runs])
    chosen = runs[np.flatnonzero(sizes >= _LEAST_SHARE * sizes.max())[-1]]
    return int(chosen[0]), int(chosen[-1]) + 1


class Trimmer(UtteranceStage, name="trimmer"):
    """Keep only an utterance's main sound, without the key presses and rustles around it."""

    reads = FEATURE_KINDS
    range_db: float = param(20.0, "Frames this near the peak are loud.", low=1, high=200)
    pause_ms: int = param(360, "A longer gap parts two sounds.", low=1, high=60_000)
    pre_roll_ms: int = param(100, "Kept before the first loud frame.", low=0, high=2000)
    post_roll_ms: int = param(220, "Kept after the last.", low=0, high=2000)

    def connect(self, source: Format) -> Format:
        if not source.energy:
            raise FormatError("needs an energy column")
        self._rate_hz = source.rate_hz
        return source

    def conclude(self, block: Block | None, start: Start, end: End) -> Sequence[Message]:
        if block is None:
            return [start, end]
        depth, pause = self.range_db * NEPERS_PER_DB, max(self._frames(self.pause_ms), 1)
        first, stop = main_sound(block.data[:, -1], depth, pause)
        first = max(first - self._frames(self.pre_roll_ms), 0)
        stop += self._frames(self.post_roll_ms)
        start_s, end_s = (
            min(round(start.time_s + frame / self._rate_hz, 2), end.time_s)
            for frame in (first, stop)
        )
        return [Start(start_s), block.rows(first, stop), End(end_s)]

    def _frames(self, duration_ms: int) -> int:
        return round(duration_ms * self._rate_hz / 1000)
