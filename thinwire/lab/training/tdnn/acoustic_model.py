"""Training a `network`, which learns to spell its examples in phones."""

from collections.abc import Sequence

import numpy as np
import torch

from thinwire.lab.training.corpus import checksum_of
from thinwire.lab.training.loop import optimise
from thinwire.lab.training.run import Job
from thinwire.lab.training.tdnn.batches import ctc_loss
from thinwire.lab.training.tdnn.network import Tdnn
from thinwire.lab.training.tdnn.task import TdnnTask, batches_of, phones_of, sample_frames
from thinwire.stages.errors import ModelError
from thinwire.stages.messages import Array
from thinwire.stages.recognition.acoustic.network import Network, standardize
from thinwire.stages.recognition.acoustic.tdnn import stack_frames
from thinwire.stages.recognition.lexicon import lexicon_to_array, read_lexicon
from thinwire.stages.stage import Example, Learned


def train_network(job: Job) -> dict[str, Learned]:
    """Train from random weights, or fine-tune those of the stage or of the run's start."""
    stage, examples = job.stage, job.examples()
    assert isinstance(stage, Network)
    lexicon, pronunciations = read_lexicon(stage.lexicon), stage.all_pronunciations()
    words = sorted({word for example in examples for word in example.words} & lexicon.keys())
    if not words:
        why = "no transcript has a word of 'lexicon', so the model would know none"
        raise ModelError(f"{job.stage_id}: {why}")
    start, frames = stage.learned or job.run.first_weights(stage.name), sample_frames(examples)
    width = (frames.shape[1] + 1) * stage.frames
    if start and (
        start["weights_0"].shape != (3 * width, stage.channels)
        or start["dilations"].tolist() != list(stage.dilations)
    ):
        raise ModelError(f"{job.stage_id}: the model to start from has a network of another shape")
    phones = phones_of(examples, pronunciations)
    learned = {
        "phones": np.array(phones),
        "lexicon": lexicon_to_array({word: lexicon[word] for word in words}),
        "mean": start.get("mean", frames.mean(axis=0)),
        "deviation": start.get("deviation", frames.std(axis=0) + 1e-6),
    }

    def to_inputs(example: Example) -> Array:
        return stack_frames(standardize(example.block, learned), stage.frames)

    batches, development = (
        batches_of(part, to_inputs, pronunciations, phones, max(stage.dilations), stage.seed)
        for part in (examples, job.development_examples())
    )
    assert batches is not None
    torch.manual_seed(stage.seed)
    network = Tdnn(width, stage.channels, stage.dilations, len(phones), stage.dropout)
    task = TdnnTask(
        job.stage_id,
        network,
        lambda batch: ctc_loss(network(batch.rows, batch.present), batch),
        batches,
        stage.epochs,
    )
    if start:
        network.restore(with_phones(start, phones), next(iter(batches)))
        task.peak_rate /= 2
    if stage.learning_rate is not None:
        task.peak_rate = stage.learning_rate
    task.development = development
    shape = [stage.channels, stage.dilations, stage.dropout]
    task.settings = {**task.settings, "layers": shape, "start": checksum_of(start.values())}
    optimise(task, job.run)
    return {job.stage_id: learned | network.export()}


def with_phones(learned: Learned, phones: Sequence[str]) -> Learned:
    """A trained network with an output for each of these phones. New ones start out unlikely."""
    known = learned["phones"].tolist()
    columns = [known.index(phone) if phone in known else -1 for phone in phones]
    weights, bias = learned["output_weights"], learned["output_bias"]
    return {
        **learned,
        "output_weights": np.c_[weights, weights.mean(axis=1)][:, columns],
        "output_bias": np.r_[bias, bias.mean()][columns],
    }
