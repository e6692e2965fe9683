"""The voice codecs: the handset's side."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from thinwire.stages.codec.neural.analysis import FRAME_SAMPLES, Analysis
from thinwire.stages.codec.neural.layers import Network, normalize
from thinwire.stages.codec.neural.mel import FRAME_RATE_HZ, RATE_HZ, WHISPER_BANDS
from thinwire.stages.codec.neural.quantizer import FRAME_BYTES, quantize
from thinwire.stages.errors import FormatError, ParameterError
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param, training_param
from thinwire.stages.stage import Learner

CODES_RATE_HZ = RATE_HZ / FRAME_SAMPLES
BIT_RATES = tuple(round(8 * size * CODES_RATE_HZ) for size in range(1, FRAME_BYTES + 1))
DECODED = Format("features", FRAME_RATE_HZ, WHISPER_BANDS + 2, RATE_HZ)
"""What the codes decode to: Whisper's log-mel bands, the pitch, and how likely voicing is."""
VOICE_TRAINER = "thinwire.lab.training.voice.trainer:train_voice"


class NetworkEncoder(Learner):
    """Runs an encoder's network on audio as it comes. A subclass turns its values into codes."""

    reads = ("audio",)
    bit_rate_parameter = "bit_rate"
    trainer = VOICE_TRAINER
    look_ahead_frames: ClassVar[int]
    """So many of the first blocks each look one frame ahead, and the others not at all."""
    bit_rate: int = 400
    seed: int = training_param(0, "seeds the weights. Setting it trains a new codec.", low=0)

    def connect_network(self, source: Format) -> int:
        """Check the input and read the weights. Give the place of the bit rate among them all."""
        rates = self.offered_bit_rates()
        if self.bit_rate not in rates:
            raise ParameterError({"bit_rate": f"should be one of {str(rates)[1:-1]}"})
        if source.rate_hz != RATE_HZ:
            raise FormatError(f"takes audio at {RATE_HZ} Hz")
        if self.learned:
            # In single precision, how the input was cut would now and then change a code.
            self._network = Network.read(self.learned, np.float64)
        return rates.index(self.bit_rate)

    def code(self, values: Array, inputs: Array) -> Array:
        """The frames for some values. `inputs` are those that the network took as it gave each."""
        raise NotImplementedError

    def start(self) -> None:
        self._analysis = Analysis()
        self._pasts: list[Array] = [np.zeros_like(block.taps[1:]) for block in self._network.blocks]
        self._to_drop = self.look_ahead_frames

    def process(self, block: Block) -> Block | None:
        inputs = self._analysis.push(block.data)
        if not len(inputs):
            return None
        rows = self._network.first(inputs)
        for depth, layer in enumerate(self._network.blocks):
            known = np.concatenate([self._pasts[depth], rows])
            self._pasts[depth] = known[len(rows) :].copy()
            rows = layer(known, look_ahead=int(depth < self.look_ahead_frames))
        # The first outputs stand for the time before the utterance began.
        first, self._to_drop = self._to_drop, max(self._to_drop - len(rows), 0)
        return Block(self.code(self._network.last(normalize(rows[first:])), inputs[first:]))

    def flush(self) -> Block | None:
        ahead = self.look_ahead_frames * FRAME_SAMPLES
        return self.process(Block(np.zeros(self._analysis.missing_samples + ahead)))


class VoiceEncoder(NetworkEncoder, name="voice_encoder"):
    """Code any speech with a small network, as one to four bytes for each 40 ms.

    The codes of each bit rate begin with those of the rate below. A frame leaves 160 ms after its
    last sample came.
    """

    look_ahead_frames = 4
    bit_rate: int = param(400, "200, 400, 600 or 800 bit/s.")

    def offered_bit_rates(self) -> Sequence[float]:
        return BIT_RATES

    def connect(self, source: Format) -> Format:
        self._size = self.connect_network(source) + 1
        return Format("codes", CODES_RATE_HZ, self._size, bits=(8,) * self._size, inner=DECODED)

    def code(self, values: Array, inputs: Array) -> Array:
        return quantize(values)[:, : self._size]
