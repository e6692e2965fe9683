"""From a phone coder's bits to the parameters that they stand for."""

import numpy as np

from thinwire.stages.codec.telephony.amr_bits import AmrReader
from thinwire.stages.codec.telephony.gsm_bits import GsmReader
from thinwire.stages.codec.telephony.phone_frames import (
    AMR,
    GAIN_COLUMNS,
    LEAST_POWER,
    PhoneCodec,
    codec_of,
    without_speech,
)
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.stage import Stage


class ParameterReader:
    """Reads one utterance. Over a gap the coder's predictors run on the last good frame."""

    def __init__(self, codec: PhoneCodec) -> None:
        self._reader = AmrReader() if codec == AMR else GsmReader()
        self._last: Array = np.zeros((0, len(codec.bits)), np.uint8)
        flat = np.linspace(0, np.pi, codec.order + 2)[1:-1]
        self._silence = np.concatenate([flat, np.zeros(GAIN_COLUMNS), [np.log(LEAST_POWER)]])

    def read(self, block: Block) -> Block:
        """A row of parameters for each frame, marked as erased where there was no speech."""
        missing = without_speech(block)
        good = np.concatenate([self._last, block.data[~missing]])
        latest = np.cumsum(~missing) + len(self._last) - 1
        self._last = good[-1:]
        rows = np.tile(self._silence, (len(missing), 1))
        if len(good):
            rows[latest >= 0] = self._reader.read(good[latest[latest >= 0]])
        return Block(rows, missing if missing.any() else None)


class CodecParameters(Stage, name="codec_parameters"):
    """Read LSFs, gains and the residual's energy from AMR 7.4 or GSM frames, with no library.

    A row holds the LSFs in radians, the adaptive codebook gain of each half frame, the fixed
    codebook gain of each in dB over the energy, and the energy. In GSM the long-term predictor's
    gain and the block maximum play the two gains. A frame that is lost, or that a pause left
    unsent, comes out marked for a concealer.
    """

    reads = ("codes",)

    def connect(self, source: Format) -> Format:
        self._codec = codec_of(source)
        return self._codec.parameters

    def start(self) -> None:
        self._reader = ParameterReader(self._codec)

    def process(self, block: Block) -> Block:
        return self._reader.read(block)
