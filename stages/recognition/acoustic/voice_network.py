"""An acoustic model of all English phones, which reads the voice codec's codes."""

import numpy as np

from thinwire.stages.codec.neural.code_reader import CodeReader
from thinwire.stages.codec.neural.layers import normalize, with_neighbours
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import training_param
from thinwire.stages.recognition.acoustic.ctc import log_softmax
from thinwire.stages.recognition.pronunciation.dictionary import PHONES
from thinwire.stages.recognition.units import Units

UNITS = Units(("<blank>", *PHONES), (1,) * (1 + len(PHONES)), {}, ctc=True)

# Reading the weights from memory takes as long as using them on several frames.
_FEWEST_FRAMES = 5


class VoiceNetwork(CodeReader, name="voice_network"):
    """Score the phones of any English speech from a voice codec's codes, of any bit rate.

    It allows for lost frames by itself. It looks 760 ms ahead, but not past an utterance's end.
    """

    trainer = "thinwire.lab.training.phones.trainer:train_phones"
    steps: int = training_param(5200, "batches of 108 s of speech to learn from.", low=1)

    def connect(self, source: Format) -> Format:
        self.connect_network(source)
        return Format("scores", source.rate_hz, len(UNITS.names), detail=UNITS)

    def start(self) -> None:
        self._values = np.zeros((1, self.input_width), np.float32)
        self._pasts = [np.zeros_like(b.taps[: len(b.taps) // 2]) for b in self._network.blocks]

    def process(self, block: Block) -> Block | None:
        self._values = np.concatenate([self._values, self.inputs(block)])
        return self._score(ending=False) if len(self._values) - 2 >= _FEWEST_FRAMES else None

    def flush(self) -> Block | None:
        return self._score(ending=True)

    def _score(self, ending: bool) -> Block | None:
        """Each layer keeps the rows that it will need again. Beyond the utterance they are zero."""
        values = _extended(self._values, 1) if ending else self._values
        rows, self._values = self._network.first(with_neighbours(values)), values[-2:]
        for depth, layer in enumerate(self._network.blocks):
            reach = len(layer.taps) // 2
            known = _extended(np.concatenate([self._pasts[depth], rows]), reach * ending)
            self._pasts[depth] = known[-2 * reach :].copy()
            if len(known) <= 2 * reach:
                return None
            rows = layer(known, look_ahead=reach)
        return Block(log_softmax(self._network.last(normalize(rows))))


def _extended(rows: Array, count: int) -> Array:
    return np.concatenate([rows, np.zeros((count, rows.shape[1]), rows.dtype)]) if count else rows
