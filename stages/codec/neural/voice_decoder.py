"""The voice codec: the server's side."""

from collections.abc import Sequence

import numpy as np

from thinwire.stages.codec.neural.analysis import SUBFRAMES
from thinwire.stages.codec.neural.code_reader import CodeReader
from thinwire.stages.codec.neural.layers import normalize, with_neighbours
from thinwire.stages.codec.neural.levels import restore_levels
from thinwire.stages.codec.neural.mel import WHISPER_BANDS
from thinwire.stages.codec.neural.voice_encoder import DECODED, VOICE_TRAINER
from thinwire.stages.messages import Array, Block, End, Format, Message, Start
from thinwire.stages.parameters import training_param
from thinwire.stages.stage import UtteranceStage

PITCH, VOICING = WHISPER_BANDS, WHISPER_BANDS + 1
"""The columns after the bands."""
USUAL_PITCH_HZ = 150.0
"""The network gives the pitch in octaves from this."""
OUTPUT_SCALE = 0.5


class VoiceDecoder(UtteranceStage, CodeReader, name="voice_decoder"):
    """Turn a voice codec's codes, of any bit rate, into spectra for Whisper or a vocoder.

    It conceals lost frames by itself. A row is 80 log-mel bands, the pitch in hertz and the
    probability of voicing. It aims at the speech alone, at a standard level and without the
    noise, the room or the microphone's colour.
    """

    slow = True
    trainer = VOICE_TRAINER
    steps: int = training_param(4750, "batches of 54 s of speech to learn from.", low=1)
    blocks: int = training_param(12, "residual blocks in the network.", low=1, high=64)
    teacher: str = training_param("openai/whisper-base", "the Whisper model that judges it.")

    def connect(self, source: Format) -> Format:
        self.connect_network(source)
        return DECODED

    def conclude(self, block: Block | None, start: Start, end: End) -> Sequence[Message]:
        if block is None:
            return [start, end]
        erased = block.erased_rows()
        frames = self._decode(self.inputs(block))
        if self._code:
            restore_levels(frames[:, :WHISPER_BANDS], self._code.levels(block).repeat(SUBFRAMES))
        return [start, Block(frames, erased.repeat(SUBFRAMES) if erased.any() else None), end]

    def _decode(self, values: Array) -> Array:
        rows = self._network.first(with_neighbours(np.pad(values, ((1, 1), (0, 0)))))
        for layer in self._network.blocks:
            reach = len(layer.taps) // 2
            rows = layer(np.pad(rows, ((reach, reach), (0, 0))), look_ahead=reach)
        frames = self._network.last(normalize(rows)).reshape(-1, DECODED.width)
        frames[:, :WHISPER_BANDS] *= OUTPUT_SCALE
        frames[:, PITCH] = USUAL_PITCH_HZ * 2 ** frames[:, PITCH].clip(-1.5, 1.7)
        frames[:, VOICING] = (1 + np.tanh(frames[:, VOICING] / 2)) / 2
        return frames
