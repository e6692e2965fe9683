"""Training a `voice_network` on transcribed speech.

Each pass codes the speech anew under other conditions, so this does not go stage by stage as other
training does.
"""

import logging
from collections.abc import Sequence

import numpy as np
import torch

from thinwire.graphs.loading.codec_files import shipped_codecs
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import Recording
from thinwire.lab.training.corpus import checksum_of, read_clip, read_noises, trimmed
from thinwire.lab.training.loop import optimise
from thinwire.lab.training.phones.batches import Utterance
from thinwire.lab.training.phones.task import PhonesTask
from thinwire.lab.training.phones.transcripts import phone_columns
from thinwire.lab.training.run import Job
from thinwire.lab.training.voice.encoders import encoder_for
from thinwire.lab.training.voice.networks import CodeReader, Decoder
from thinwire.stages.codec.neural.layers import depth_of
from thinwire.stages.codec.neural.voice_decoder import VoiceDecoder
from thinwire.stages.codec.neural.voice_encoder import NetworkEncoder
from thinwire.stages.errors import ModelError
from thinwire.stages.recognition.acoustic.voice_network import UNITS, VoiceNetwork
from thinwire.stages.recognition.pronunciation.pronouncer import Pronouncer
from thinwire.stages.stage import Learned, Progress

BLOCKS = 6


def train_phones(job: Job) -> dict[str, Learned]:
    """The weights of a voice network."""
    stage, run = job.stage, job.run
    encoder_stage = job.plan.connected()[job.plan.encoder].stage
    assert isinstance(stage, VoiceNetwork) and isinstance(encoder_stage, NetworkEncoder)
    noises, utterances = read_noises(stage.noise), _utterances(job.recordings, run.progress)
    if not any(item.phones for item in utterances):
        raise ModelError("no recording has a transcript that is spelt out in English words")
    encoder = encoder_for(encoder_stage)
    encoder.load_arrays(encoder_stage.learned)
    start = run.first_weights(stage.name)
    reader = new_reader(encoder.decoder_inputs, {} if start else _decoder_of(job.plan))
    reader.start_from(start)
    weights = checksum_of([*encoder_stage.learned.values(), *start.values()])
    task = PhonesTask(job.stage_id, encoder, reader, utterances, noises, int(weights[:8], 16))
    task.steps, task.peak_rate = stage.steps, stage.learning_rate
    task.development = _utterances(run.development, run.progress)
    task.settings = {
        "recordings": checksum_of(item.clip.samples for item in utterances),
        "transcripts": checksum_of(np.array(item.phones) for item in utterances),
        "noise": checksum_of(clip.samples for clip in noises),
        "start": weights,
    }
    optimise(task, run)
    return {job.stage_id: reader.to_arrays()}


def new_reader(inputs: int, decoder_weights: Learned) -> CodeReader:
    """It takes the first blocks of the codec's decoder, if there is one, as they know speech."""
    torch.manual_seed(0)
    reader = CodeReader(inputs, BLOCKS, len(UNITS.names))
    if depth_of(decoder_weights) >= BLOCKS:
        decoder = Decoder(inputs, depth_of(decoder_weights))
        decoder.load_arrays(decoder_weights)
        reader.first, reader.blocks = decoder.first, decoder.blocks[:BLOCKS]
    return reader


def _utterances(recordings: Sequence[Recording], progress: Progress) -> list[Utterance]:
    pronouncer, utterances, left_out = Pronouncer(UNITS, {}), [], []
    for item in progress(recordings, "reading"):
        if (phones := phone_columns(item.text or " ".join(item.words), pronouncer)) is None:
            left_out.append(item.path)
        elif len((clip := trimmed(read_clip(item.path, item.speaker))).samples):
            utterances.append(Utterance(clip, phones))
    if left_out:
        message = "%s: left out, as its text is not all English words (%d such in all)"
        logging.getLogger(__name__).warning(message, left_out[0], len(left_out))
    return utterances


def _decoder_of(plan: Plan) -> Learned:
    """The weights of a decoder that was trained with the plan's encoder, or none."""
    checkpoints = [*plan.model.checkpoints.values()]
    if shipped := shipped_codecs().get(plan.codec.name):
        checkpoints += load_plan(shipped.reader).model.checkpoints.values()
    return next((found.arrays for found in checkpoints if found.type == VoiceDecoder.name), {})
