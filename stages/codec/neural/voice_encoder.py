"""The voice codec: the handset's side."""

from collections.abc import Sequence

import numpy as np

from thinwire.stages.codec.neural.analysis import FRAME_SAMPLES, Analysis
from thinwire.stages.codec.neural.layers import Network, normalize
from thinwire.stages.codec.neural.mel import FRAME_RATE_HZ, RATE_HZ, WHISPER_BANDS
from thinwire.stages.codec.neural.quantizer import FRAME_BYTES, quantize
from thinwire.stages.errors import FormatError, ParameterError
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param, training_param
from thinwire.stages.stage import Learner

LOOK_AHEAD_FRAMES = 4
"""Blocks 0 to 3 each look one frame ahead, and the others not at all."""
CODES_RATE_HZ = RATE_HZ / FRAME_SAMPLES
BIT_RATES = tuple(round(8 * size * CODES_RATE_HZ) for size in range(1, FRAME_BYTES + 1))
DECODED = Format("features", FRAME_RATE_HZ, WHISPER_BANDS + 2, RATE_HZ)
"""What the codes decode to: Whisper's log-mel bands, the pitch, and how likely voicing is."""


class VoiceEncoder(Learner, name="voice_encoder"):
    """Code any speech with a small network, as one to four bytes for each 40 ms.

    The codes of each bit rate begin with those of the rate below. A frame leaves 160 ms after its
    last sample came.
    """

    reads = ("audio",)
    bit_rate_parameter = "bit_rate"
    bit_rate: int = param(400, "200, 400, 600 or 800 bit/s.")
    seed: int = training_param(0, "seeds the weights. Setting it trains a new codec.", low=0)

    def offered_bit_rates(self) -> Sequence[float]:
        return BIT_RATES

    def connect(self, source: Format) -> Format:
        if self.bit_rate not in BIT_RATES:
            raise ParameterError({"bit_rate": f"should be one of {str(BIT_RATES)[1:-1]}"})
        if source.rate_hz != RATE_HZ:
            raise FormatError(f"takes audio at {RATE_HZ} Hz")
        if self.learned:
            # In single precision, how the input was cut would now and then change a code.
            self._network = Network.read(self.learned, np.float64)
        self._size = BIT_RATES.index(self.bit_rate) + 1
        return Format("codes", CODES_RATE_HZ, self._size, bits=(8,) * self._size, inner=DECODED)

    def start(self) -> None:
        self._analysis = Analysis()
        self._pasts: list[Array] = [np.zeros_like(block.taps[1:]) for block in self._network.blocks]
        self._to_drop = LOOK_AHEAD_FRAMES

    def process(self, block: Block) -> Block | None:
        inputs = self._analysis.push(block.data)
        if not len(inputs):
            return None
        rows = self._network.first(inputs)
        for depth, layer in enumerate(self._network.blocks):
            known = np.concatenate([self._pasts[depth], rows])
            self._pasts[depth] = known[len(rows) :].copy()
            rows = layer(known, look_ahead=int(depth < LOOK_AHEAD_FRAMES))
        # The first outputs stand for the time before the utterance began.
        rows, self._to_drop = rows[self._to_drop :], max(self._to_drop - len(rows), 0)
        return Block(quantize(self._network.last(normalize(rows)))[:, : self._size])

    def flush(self) -> Block | None:
        silence = np.zeros(self._analysis.missing_samples + LOOK_AHEAD_FRAMES * FRAME_SAMPLES)
        return self.process(Block(silence))
