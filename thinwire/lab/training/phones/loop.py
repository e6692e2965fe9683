"""The training steps of the acoustic model, by connectionist temporal classification (CTC)."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from thinwire.lab.training.phones.batches import Batch, Utterance, degraded, groups_of_one_length
from thinwire.lab.training.voice.corpus import Clip, Corpus
from thinwire.lab.training.voice.networks import CodeReader, Decoder, Encoder, quantize
from thinwire.lab.training.voice.optimizer import Optimizer, SavedRun
from thinwire.stages.codec.neural.analysis import FRAME_SAMPLES
from thinwire.stages.codec.neural.voice_encoder import LOOK_AHEAD_FRAMES
from thinwire.stages.recognition.acoustic.voice_network import UNITS
from thinwire.stages.stage import Learned, Progress

BLOCKS = 6

# A batch holds only words or only sentences, so a step takes several.
_BATCHES_IN_A_STEP = 3
_PEAK_RATE = 2e-3
_WARM_UP_STEPS = 40
_DECAYING_SHARE = 0.7


def new_network(decoder_weights: Learned) -> CodeReader:
    """The first blocks of the codec's decoder, if there is one, which know speech already."""
    torch.manual_seed(0)
    network = CodeReader(BLOCKS, len(UNITS.names))
    if decoder_weights:
        decoder = Decoder()
        decoder.load_arrays(decoder_weights)
        network.first, network.blocks = decoder.first, decoder.blocks[:BLOCKS]
    return network


def run_steps(
    network: CodeReader,
    encoder_weights: Learned,
    utterances: Sequence[Utterance],
    noises: Sequence[Clip],
    steps: int,
    saved: SavedRun,
    progress: Progress,
) -> Learned:
    """The network's weights after so many steps."""
    encoder, optimizer = Encoder().requires_grad_(False), Optimizer(network)
    encoder.load_arrays(encoder_weights)
    corpus, first = Corpus([item.clip for item in utterances]), saved.resume(optimizer)
    groups = islice(groups_of_one_length(utterances), first * _BATCHES_IN_A_STEP, None)
    for step in saved.saving(progress(range(first, steps), "learning phones"), optimizer):
        rng = np.random.default_rng(step)
        for group in islice(groups, _BATCHES_IN_A_STEP):
            ctc_loss(network, encoder, degraded(group, corpus, noises, rng)).backward()
        ramps = (step + 1) / _WARM_UP_STEPS, (1 - step / steps) / _DECAYING_SHARE
        optimizer.step(_PEAK_RATE * min(1, *ramps))
    return network.to_arrays()


def ctc_loss(network: CodeReader, encoder: Encoder, batch: Batch) -> Tensor:
    """The loss for each frame. An utterance that is too short for its phones adds nothing."""
    heard = functional.pad(torch.from_numpy(batch.heard), (0, LOOK_AHEAD_FRAMES * FRAME_SAMPLES))
    scores = network(quantize(encoder(heard), torch.from_numpy(batch.bytes_present)))
    utterances, frames, _ = scores.shape
    loss = functional.ctc_loss(
        scores.log_softmax(2).transpose(0, 1),
        torch.tensor([column for phones in batch.phones for column in phones], dtype=torch.long),
        [frames] * utterances,
        [len(phones) for phones in batch.phones],
        reduction="sum",
        zero_infinity=True,
    )
    return loss / (utterances * frames)
