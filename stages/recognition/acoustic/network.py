"""A neural acoustic model of phones, trained with CTC."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array, Block, Format
from thinwire.stages.parameters import param
from thinwire.stages.recognition.acoustic.ctc import log_softmax
from thinwire.stages.recognition.acoustic.tdnn import (
    TdnnStage,
    TdnnStream,
    TdnnWeights,
)
from thinwire.stages.recognition.lexicon import (
    Lexicon,
    lexicon_from_array,
    read_lexicon,
    require_words,
)
from thinwire.stages.recognition.units import Units
from thinwire.stages.stage import FEATURE_KINDS, Learned, Learner

_INPUT_LIMIT = 8.0  # standard deviations; beyond that a value is damage, not speech


class Network(TdnnStage, Learner, name="network"):
    """Score phones with a small time-delay neural network. Training needs torch; running does not.

    It is told which frames were erased, and so learns how far to trust a concealer.
    """

    reads = FEATURE_KINDS
    trainer = "thinwire.lab.training.tdnn.acoustic_model:train_network"
    frames: int = param(2, "Frames in for each row of scores.", low=1, high=8, fitted=True)
    channels: int = param(192, "Training: width of each layer.", low=8, high=1024)
    dilations: tuple[Annotated[int, Field(ge=1, le=32)], ...] = param(
        (1, 1, 2, 2, 3, 3, 1), "Training: how many rows each layer looks back and ahead."
    )
    dropout: float = param(0.1, "Training: share of units left out.", low=0, high=0.9)
    epochs: float = param(10.0, "Training: passes over all copies.", low=0.01, high=10_000)
    learning_rate: float | None = param(
        None, "Training: its peak; by default 0.003, and half that in fine-tuning.", low=0, high=1
    )
    lexicon: Path | None = param(None, "Training: pronunciations; by default, some English ones.")
    extra_lexicon: Path | None = param(
        None,
        "Training: pronunciations of more words, which the model learns from but does not keep.",
    )
    seed: int = param(0, "Training: seed of the weights and the order.", low=0)

    def connect(self, source: Format) -> Format:
        rate_hz = source.rate_hz / self.frames
        if not self.learned:
            return Format("scores", rate_hz)
        self._weights = TdnnWeights(self.learned)
        phones = tuple(self.learned["phones"].tolist())
        lexicon = lexicon_from_array(self.learned["lexicon"])
        units = Units(phones, (1,) * len(phones), lexicon, ctc=True)
        return Format("scores", rate_hz, len(phones), detail=units)

    def _new_stream(self) -> TdnnStream:
        return TdnnStream(self._weights, self.frames)

    def _to_inputs(self, block: Block) -> Array:
        return standardize(block, self.learned)

    def _from_outputs(self, rows: Array) -> Block:
        return Block(log_softmax(rows))

    def check_trainable(self, words: set[str]) -> None:
        if not self.dilations:
            raise ModelError("'dilations' needs at least one layer")
        require_words(self.all_pronunciations(), words, self.extra_lexicon or self.lexicon)

    def all_pronunciations(self) -> Lexicon:
        """Those of `lexicon` and of `extra_lexicon`."""
        extra = read_lexicon(self.extra_lexicon) if self.extra_lexicon else {}
        return {**extra, **read_lexicon(self.lexicon)}


def standardize(block: Block, learned: Learned) -> Array:
    """Standardised features, and the erasure flag."""
    rows = np.empty((len(block.data), block.data.shape[1] + 1), np.float32)
    rows[:, :-1] = (block.data - learned["mean"]) / learned["deviation"]
    rows[:, -1] = 0 if block.erased is None else block.erased
    return np.asarray(rows.clip(-_INPUT_LIMIT, _INPUT_LIMIT))
