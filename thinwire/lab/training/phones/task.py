"""What the acoustic model learns: phones, by connectionist temporal classification (CTC)."""

from collections.abc import Sequence
from itertools import islice
from statistics import fmean

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from thinwire.lab.training.corpus import Clip, Corpus
from thinwire.lab.training.loop import InOrder, Task
from thinwire.lab.training.phones.batches import Utterance, degraded, groups_of_one_length
from thinwire.lab.training.voice.encoders import Encoder
from thinwire.lab.training.voice.networks import CodeReader
from thinwire.stages.codec.neural.analysis import FRAME_SAMPLES

# A batch holds only words or only sentences, so a step takes several.
_BATCHES_IN_A_STEP = 3
_DEVELOPMENT_BATCHES = 16


class PhonesTask(Task):
    """The reader learns from what an encoder, which stays as it is, makes of degraded speech."""

    def __init__(
        self,
        name: str,
        encoder: Encoder,
        reader: CodeReader,
        utterances: Sequence[Utterance],
        noises: Sequence[Clip],
        seed: int,
    ) -> None:
        self.name, self.seed = name, seed
        self.network = nn.ModuleList([encoder.requires_grad_(False), reader])
        self._encoder, self._reader, self._noises = encoder, reader, noises
        self._corpus = Corpus([item.clip for item in utterances])
        self._groups = InOrder(groups_of_one_length(utterances, seed))
        self.development: Sequence[Utterance] = ()

    def measure(self, step: int) -> dict[str, Tensor]:
        rng = np.random.default_rng([self.seed, step])
        numbers = range(step * _BATCHES_IN_A_STEP, (step + 1) * _BATCHES_IN_A_STEP)
        return {"loss": sum(self._loss(self._groups.at(number), rng) for number in numbers)}

    def score(self) -> dict[str, float]:
        if not self.development:
            return {}
        groups = islice(groups_of_one_length(self.development, 0), _DEVELOPMENT_BATCHES)
        rng = np.random.default_rng(0)
        return {"loss": _BATCHES_IN_A_STEP * fmean(float(self._loss(g, rng)) for g in groups)}

    def _loss(self, group: Sequence[Utterance], rng: np.random.Generator) -> Tensor:
        """The loss for each frame. An utterance that is too short for its phones adds nothing."""
        batch = degraded(group, self._corpus, self._noises, rng)
        heard = torch.from_numpy(batch.heard).to(self._reader.last.weight)
        heard = functional.pad(heard, (0, self._encoder.look_ahead_frames * FRAME_SAMPLES))
        scores = self._reader(self._encoder.send(heard, rng).inputs)
        utterances, frames, _ = scores.shape
        loss = functional.ctc_loss(
            scores.log_softmax(2).transpose(0, 1),
            scores.new_tensor([column for phones in batch.phones for column in phones]).long(),
            [frames] * utterances,
            [len(phones) for phones in batch.phones],
            reduction="sum",
            zero_infinity=True,
        )
        return loss / (utterances * frames)
