"""The variable-rate voice codec: the handset's side."""

from collections.abc import Sequence

import numpy as np

from thinwire.stages.codec.neural.analysis import BANDS, MEAN_OFFSET, MEAN_SCALE
from thinwire.stages.codec.neural.context_model import BIT_RATES, VALUE_BITS
from thinwire.stages.codec.neural.variable_rate import (
    COLUMN_BITS,
    LEVEL_STEP_DB,
    LEVELS,
    ZERO,
    VoiceCode,
)
from thinwire.stages.codec.neural.voice_encoder import CODES_RATE_HZ, DECODED, NetworkEncoder
from thinwire.stages.messages import Array, Format
from thinwire.stages.parameters import param

_LOWEST_LEVEL_DB = -90.0
_DB_PER_NEPER = 10 / np.log(10)


class VbrEncoder(NetworkEncoder, name="vbr_encoder"):
    """Code any speech with a small network, at a variable bit rate.

    Each 40 ms takes as many bits as it needs, and a pause takes almost none. A frame leaves 240 ms
    after its last sample came.
    """

    look_ahead_frames = 6
    bit_rate: int = param(400, "The mean for running speech: 200 to 800 bit/s, in steps of 100.")
    fill: bool = param(
        False,
        "Send an utterance's last datagram at the highest bit rate that fits it.",
        identifies_codec=False,
    )

    def offered_bit_rates(self) -> Sequence[float]:
        return BIT_RATES

    def connect(self, source: Format) -> Format:
        self._rate = self.connect_network(source)
        code = VoiceCode(self.learned, self.fill)
        width = len(COLUMN_BITS)
        return Format("codes", CODES_RATE_HZ, width, bits=COLUMN_BITS, inner=DECODED, detail=code)

    def start(self) -> None:
        super().start()
        self._level: int | None = None

    def code(self, values: Array, inputs: Array) -> Array:
        fine = np.floor(values * (1 << VALUE_BITS) + 0.5).clip(1 - ZERO, ZERO - 1) + ZERO
        means_db = (inputs[:, -BANDS:].mean(axis=1) * MEAN_SCALE - MEAN_OFFSET) * _DB_PER_NEPER
        levels = [self._follow((db - _LOWEST_LEVEL_DB) / LEVEL_STEP_DB) for db in means_db]
        return np.column_stack([np.full(len(fine), self._rate), levels, fine]).astype(np.int64)

    def _follow(self, level: float) -> int:
        """A change costs bits, so the level stays until it is wrong by a whole step."""
        level = min(max(level, 0), LEVELS - 1)
        if self._level is None or abs(level - self._level) > 1:
            self._level = int(level + 0.5)
        return self._level
