"""Keeping what tells words apart, so that the quantiser's few bits go to that."""

from pathlib import Path

import numpy as np

from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param, training_param
from thinwire.stages.recognition.acoustic.tdnn import (
    TdnnStage,
    TdnnStream,
    TdnnWeights,
)
from thinwire.stages.recognition.lexicon import read_lexicon, require_words
from thinwire.stages.stage import FEATURE_KINDS, Learned, Learner


class Distiller(TdnnStage, Learner, name="distiller"):
    """Rewrite frames so that they keep what a recogniser needs, and can be coded in few bits.

    A tiny network reduces each group of frames, seen with its neighbours, to a few values, and
    expands those to frames again. In training, noise like a quantiser's is added to the values, and
    a temporary recogniser must find the phones from the result. So the network learns to keep what
    tells phones apart, and to drop the microphone, the voice and the background. Follow it with a
    `vq_encoder` whose distance is whitened. Training needs torch.
    """

    reads = FEATURE_KINDS
    trainer = "thinwire.lab.training.tdnn.distiller:train_distiller"
    frames: int = param(2, "Frames in a group.", low=1, high=8, fitted=True)
    values: int = training_param(8, "values kept of each group.", low=1, high=128)
    channels: int = training_param(96, "width of the two layers.", low=8, high=512)
    blur: float = training_param(0.3, "noise on each value, whose spread is 1.", low=0, high=2)
    fidelity: float = training_param(
        1.0, "weight of staying like the input, which other languages need.", low=0
    )
    epochs: float = training_param(3.0, "passes over all copies.", low=0.01, high=10_000)
    lexicon: Path | None = training_param(None, "pronunciations; by default, some English ones.")
    seed: int = training_param(0, "seed of the weights and the order.", low=0)

    def connect(self, source: Format) -> Format:
        self._width, self._energy = source.width, source.energy
        if self.learned:
            self._weights = TdnnWeights(self.learned)
        return source

    def _new_stream(self) -> TdnnStream:
        return TdnnStream(self._weights, self.frames)

    def _to_inputs(self, block: Block) -> Array:
        return whitened(block.data, self.learned)

    def _from_outputs(self, rows: Array) -> Block:
        groups = rows @ self.learned["expand"] + self.learned["centre"]
        return Block(groups.reshape(-1, self._width))

    def check_trainable(self, words: set[str]) -> None:
        require_words(read_lexicon(self.lexicon), words)


def whitened(frames: Array, learned: Learned) -> Array:
    """The network's input."""
    return np.asarray((frames - learned["mean"]) @ learned["whiten"], np.float32)
