"""Training a voice codec's decoder, and with it the encoder unless that has its weights.

The two learn together from audio, so this does not go stage by stage as other training does.
"""

import torch

from thinwire.graphs.loading import codec_registry
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.training.corpus import checksum_of, read_clips, read_noises
from thinwire.lab.training.loop import device_of, optimise
from thinwire.lab.training.run import Job
from thinwire.lab.training.voice.batches import Batches
from thinwire.lab.training.voice.encoders import encoder_for
from thinwire.lab.training.voice.networks import Decoder
from thinwire.lab.training.voice.task import VoiceTask
from thinwire.lab.training.voice.teacher import load_teacher
from thinwire.stages.codec.neural.voice_decoder import VoiceDecoder
from thinwire.stages.codec.neural.voice_encoder import NetworkEncoder
from thinwire.stages.errors import ModelError
from thinwire.stages.stage import Learned

_MOST_STEPS_WITHOUT_TEACHER = 400


def train_voice(job: Job) -> dict[str, Learned]:
    """The weights of the plan's encoder and decoder, by stage id. Transcripts are not used."""
    (encoder_id, encoder_stage), (decoder_id, stage) = _voice_stages(job.plan)
    run, recordings = job.run, job.recordings
    teacher, noises = load_teacher(stage.teacher, device_of(run)), read_noises(stage.noise)
    clips, development = (read_clips(part, run.progress) for part in (recordings, run.development))
    if not any(clip.samples.any() for clip in clips):
        raise ModelError("no speech was found in any recording")

    torch.manual_seed(encoder_stage.seed)
    encoder = encoder_for(encoder_stage).requires_grad_(not encoder_stage.learned)
    decoder = Decoder(encoder.decoder_inputs, stage.blocks)
    first_encoder = encoder_stage.learned or run.first_weights(encoder_stage.name)
    if (first_decoder := run.first_weights(stage.name)) and not first_encoder:
        first_encoder = _shipped_weights(job.plan, encoder_id)
    encoder.start_from(first_encoder)
    decoder.start_from(first_decoder)

    batches = Batches(clips, noises, encoder.look_ahead_frames)
    scored = Batches(development, noises, encoder.look_ahead_frames) if development else None
    task = VoiceTask(decoder_id, encoder, decoder, teacher, batches, scored)
    task.steps, task.peak_rate = stage.steps, stage.learning_rate
    if not first_decoder:
        task.steps_without_teacher = min(_MOST_STEPS_WITHOUT_TEACHER, stage.steps // 10)
    start = checksum_of([*first_encoder.values(), *first_decoder.values()])
    # A run that goes on from another's weights must not meet the same batches again.
    task.seed = int(start[:8], 16) + encoder_stage.seed
    task.settings = {
        "recordings": checksum_of(clip.samples for clip in clips),
        "noise": checksum_of(clip.samples for clip in noises),
        "start": start,
        "encoder": [encoder_stage.name, encoder_stage.seed, bool(encoder_stage.learned)],
        "blocks": stage.blocks,
        "teacher": stage.teacher,
    }
    optimise(task, run)
    return {
        encoder_id: encoder_stage.learned or encoder.to_arrays(),
        decoder_id: decoder.to_arrays(),
    }


def _shipped_weights(plan: Plan, encoder_id: str) -> Learned:
    """A shipped decoder's model does not hold its encoder, whose weights are the codec's."""
    names = [stage.codec for stage in plan.spec.stages if stage.id == encoder_id and stage.codec]
    return codec_registry.by_name(names[0]).weights.checkpoints[encoder_id].arrays if names else {}


def _voice_stages(plan: Plan) -> tuple[tuple[str, NetworkEncoder], tuple[str, VoiceDecoder]]:
    stages = [(stage_id, connected.stage) for stage_id, connected in plan.connected().items()]
    encoders = [(name, stage) for name, stage in stages if isinstance(stage, NetworkEncoder)]
    decoders = [(name, stage) for name, stage in stages if isinstance(stage, VoiceDecoder)]
    if len(encoders) != 1 or len(decoders) != 1:
        raise ModelError(
            "a voice encoder learns with a voice_decoder, so the graph needs one of each"
        )
    return encoders[0], decoders[0]
