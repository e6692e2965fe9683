"""Making the energy column independent of how loud the microphone is."""

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.errors import FormatError
from thinwire.stages.frontend.spectral.spectra import NEPERS_PER_DB
from thinwire.stages.messages import Array, Block, Format, join_blocks
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage


@compiled
def relative_energy(
    rows: Array, count: int, lookahead: int, decay: float, depth: float, peak: float
) -> tuple[Array, float]:
    """The first `count` rows with their last column measured from a decaying peak, and the peak."""
    output = rows[:count].copy()
    for row in range(count):
        peak -= decay
        for later in range(row, min(row + lookahead + 1, len(rows))):
            peak = max(peak, rows[later, -1])
        output[row, -1] = max(rows[row, -1] - peak, -depth)
    return output, peak


class GainControl(Stage, name="gain_control"):
    """Measure each frame's energy from the utterance's recent peak.

    Looking ahead lets the quiet start of a word be measured against its vowel. That delays
    partial results but not the final one, since the end of an utterance releases what is held.
    """

    reads = ("lpc", "lsp", "features")
    lookahead_ms: int = param(400, "How far ahead the peak is sought.", low=0, high=5000)
    decay_db_per_s: float = param(4.0, "How fast an old peak fades.", low=0, high=100)
    range_db: float = param(
        45.0, "Lower energy is raised to this far under the peak.", low=6, high=200
    )

    def connect(self, source: Format) -> Format:
        if not source.energy:
            raise FormatError("needs an energy column")
        self._width = source.width
        self._lookahead = round(self.lookahead_ms * source.rate_hz / 1000)
        self._decay = self.decay_db_per_s * NEPERS_PER_DB / source.rate_hz
        self._depth = self.range_db * NEPERS_PER_DB
        return source

    def start(self) -> None:
        self._held = Block(np.zeros((0, self._width)))
        self._peak = -np.inf

    def process(self, block: Block) -> Block:
        held = join_blocks([self._held, block])
        return self._release(held, max(len(held.data) - self._lookahead, 0))

    def flush(self) -> Block:
        return self._release(self._held, len(self._held.data))

    def _release(self, held: Block, count: int) -> Block:
        rows, self._peak = relative_energy(
            held.data, count, self._lookahead, self._decay, self._depth, self._peak
        )
        self._held = held.rows(count, None)
        return Block(rows, None if held.erased is None else held.erased[:count])
