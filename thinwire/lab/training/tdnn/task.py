"""What the acoustic model and the distiller share: transcripts as phones, and their steps."""

from collections.abc import Callable, Sequence
from itertools import islice
from math import ceil
from statistics import fmean

import numpy as np
from torch import Tensor, nn

from thinwire.lab.training.loop import InOrder, Task
from thinwire.lab.training.optimizer import Optimizer
from thinwire.lab.training.precision import fast_arithmetic
from thinwire.lab.training.tdnn.batches import Batch, Batches
from thinwire.lab.training.tdnn.network import Tdnn
from thinwire.stages.messages import Array
from thinwire.stages.recognition.acoustic.tdnn import BLANK
from thinwire.stages.recognition.lexicon import Lexicon
from thinwire.stages.stage import Example

PEAK_RATE = 3e-3

_WEIGHT_DECAY, _LARGEST_GRADIENT = 0.1, 5.0
_NORM_MOMENTUM = 0.02
_LOSS_SCALE = 32  # There are about this many utterances in a batch.
_FEWEST_STEPS = 20


class TdnnTask(Task):
    """A network of `Tdnn` modules, which learns for so many passes over its batches."""

    def __init__(
        self,
        name: str,
        network: nn.Module,
        loss: Callable[[Batch], Tensor],
        batches: Batches,
        epochs: float,
    ) -> None:
        self.name, self.network, self._loss = name, network, loss
        self.steps = _FEWEST_STEPS * ceil(epochs * batches.per_epoch / _FEWEST_STEPS)
        self.peak_rate, self.seed, self._batches = PEAK_RATE, batches.seed, InOrder(batches)
        self.settings = {"recordings": batches.checksum}
        self.development: Batches | None = None
        self._norms = [part for part in network.modules() if isinstance(part, nn.BatchNorm1d)]

    def measure(self, step: int) -> dict[str, Tensor]:
        # A short run needs a short memory, or the statistics that are exported lag its weights.
        for norm in self._norms:
            norm.momentum = max(_NORM_MOMENTUM, 0.3 / (step // _FEWEST_STEPS + 1))
        return {"loss": self._scaled_loss(self._batches.at(step))}

    def score(self) -> dict[str, float]:
        if self.development is None:
            return {}
        batches = islice(self.development, ceil(self.development.per_epoch))
        return {"loss": fmean(float(self._scaled_loss(batch)) for batch in batches)}

    def optimizer(self) -> Optimizer:
        tdnns = [part for part in self.network.modules() if isinstance(part, Tdnn)]
        matrices = [weights for tdnn in tdnns for weights in tdnn.layers.parameters()]
        return Optimizer(self.network, matrices, (_WEIGHT_DECAY,) * 2, _LARGEST_GRADIENT)

    def _scaled_loss(self, batch: Batch) -> Tensor:
        device = next(self.network.parameters()).device
        with fast_arithmetic(device):
            return self._loss(batch.to(device)) / _LOSS_SCALE


def phones_of(examples: Sequence[Example], lexicon: Lexicon) -> list[str]:
    """The blank, and then the phones of the examples' words."""
    words = {word for example in examples for word in example.words}
    return [BLANK, *sorted({p for word in words for spoken in lexicon[word] for p in spoken})]


def batches_of(
    examples: Sequence[Example],
    to_inputs: Callable[[Example], Array],
    lexicon: Lexicon,
    phones: Sequence[str],
    padding: int,
    seed: int,
) -> Batches | None:
    """Batches of those examples that can be spelt in these phones, if there are any."""
    columns = {phone: column for column, phone in enumerate(phones)}
    spelt = {
        word: [columns[phone] for phone in lexicon[word][0]]
        for word in {word for example in examples for word in example.words} & lexicon.keys()
        if columns.keys() >= set(lexicon[word][0])
    }
    if not (kept := [example for example in examples if spelt.keys() >= set(example.words)]):
        return None
    targets = [[column for word in example.words for column in spelt[word]] for example in kept]
    return Batches([to_inputs(example) for example in kept], targets, padding, seed)


def sample_frames(examples: Sequence[Example]) -> Array:
    """Enough of the examples' frames to take their mean and spread from."""
    return np.concatenate([e.block.data for e in examples[:: len(examples) // 5000 + 1]])
