"""Training a `distiller`.

The distiller is the encoder of an autoencoder, whose few values get noise like a quantiser's. Two
networks read those values and are thrown away afterwards. A recogniser makes the values keep the
phones, and a linear layer that rebuilds the input makes them keep the rest as far as they can.
"""

from itertools import islice

import numpy as np
import torch
from torch import Tensor, nn

from thinwire.lab.training.loop import optimise
from thinwire.lab.training.run import Job
from thinwire.lab.training.tdnn.batches import Batch, Batches, ctc_loss
from thinwire.lab.training.tdnn.network import Tdnn
from thinwire.lab.training.tdnn.task import TdnnTask, batches_of, phones_of, sample_frames
from thinwire.stages.codec.vq.design import whitening
from thinwire.stages.codec.vq.distiller import Distiller, whitened
from thinwire.stages.messages import Array
from thinwire.stages.recognition.acoustic.tdnn import stack_frames
from thinwire.stages.recognition.lexicon import read_lexicon
from thinwire.stages.stage import Example, Learned

_DILATIONS = (1, 1)
_RECOGNIZER_CHANNELS = 160
_RECOGNIZER_DILATIONS = (1, 1, 2, 2, 3, 3, 1)
_ERASED_SHARE = 0.05  # This teaches it to let neighbouring groups stand in for each other.
_FIDELITY_SCALE = 0.1  # With this, a fidelity of 1 is about as strong as the recogniser's loss.
_ENERGY_IMPORTANCE = 2.5  # Template recognisers find a word, and tell it from a knock, by energy.
_INPUT_FLOOR = 0.02  # This keeps whitening from raising the faintest directions to full size.
_EXPAND_BATCHES = 100


class _Autoencoder(nn.Module):  # type: ignore[misc]
    def __init__(self, stage: Distiller, phones: int, to_targets: Array) -> None:
        super().__init__()
        self.blur, self.fidelity = stage.blur, stage.fidelity * _FIDELITY_SCALE
        self.register_buffer("to_targets", torch.from_numpy(to_targets).float())
        self.encoder = Tdnn(len(to_targets), stage.channels, _DILATIONS, stage.values, dropout=0)
        self.norm = nn.BatchNorm1d(stage.values, affine=False)
        self.recognizer = Tdnn(stage.values, _RECOGNIZER_CHANNELS, _RECOGNIZER_DILATIONS, phones)
        self.expand = nn.Linear(stage.values, to_targets.shape[1])

    def forward(self, batch: Batch) -> Tensor:
        present = batch.present[:, 0]
        values = self.norm(self.encoder(batch.rows, batch.present)[present])
        blurred = values + self.blur * torch.randn_like(values)
        heard = values.new_zeros(len(present), values.shape[1])
        heard[present] = blurred * (torch.rand_like(values[:, :1]) > _ERASED_SHARE)
        errors = (self.expand(blurred).float() - batch.rows[present] @ self.to_targets).square()
        loss = ctc_loss(self.recognizer(heard, batch.present), batch)
        return loss + self.fidelity * errors.mean(dim=1).sum()


def train_distiller(job: Job) -> dict[str, Learned]:
    """The network's weights, and the maps into it and out of it."""
    stage, examples = job.stage, job.examples()
    assert isinstance(stage, Distiller)
    frames, lexicon = sample_frames(examples), read_lexicon(stage.lexicon)
    spread, phones = frames.std(axis=0) + 1e-9, phones_of(examples, lexicon)
    whiten = whitening(frames / spread, _INPUT_FLOOR) / spread[:, None]
    learned = {"mean": frames.mean(axis=0), "whiten": whiten}

    def to_inputs(example: Example) -> Array:
        return stack_frames(whitened(example.block.data, learned), stage.frames)

    batches, development = (
        batches_of(part, to_inputs, lexicon, phones, max(_RECOGNIZER_DILATIONS), stage.seed)
        for part in (examples, job.development_examples())
    )
    assert batches is not None
    unwhiten = np.kron(np.eye(stage.frames), np.linalg.pinv(whiten))
    # Fidelity is measured with each column at its own spread, not on the whitened directions.
    importance = np.ones(len(spread))
    if job.plan.format_of(job.stage_id).energy:
        importance[-1] = _ENERGY_IMPORTANCE
    torch.manual_seed(stage.seed)
    network = _Autoencoder(
        stage, len(phones), unwhiten * np.tile(importance / spread, stage.frames)
    )
    task = TdnnTask(job.stage_id, network, network, batches, stage.epochs)
    task.development = development
    shape = [stage.values, stage.channels, stage.blur, stage.fidelity]
    task.settings = {**task.settings, "layers": shape}
    optimise(task, job.run)
    expand = _fit_expansion(network.encoder, batches) @ unwhiten
    centre = expand[-1] + np.tile(learned["mean"], stage.frames)
    learned |= network.encoder.export() | {"expand": expand[:-1], "centre": centre}
    return {job.stage_id: learned}


def _fit_expansion(encoder: Tdnn, batches: Batches) -> Array:
    """The least-squares map from the encoder's values, and a 1, to its input."""
    values, rows = [], []
    with torch.no_grad():
        for batch in islice(batches, _EXPAND_BATCHES):
            present = batch.present[:, 0]
            values.append(encoder(batch.rows, batch.present)[present].numpy())
            rows.append(batch.rows[present].numpy())
    known = np.pad(np.concatenate(values, dtype=float), ((0, 0), (0, 1)), constant_values=1)
    return np.asarray(np.linalg.lstsq(known, np.concatenate(rows))[0])
