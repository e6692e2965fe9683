"""Training the voice codec's decoder, and with it the encoder unless that is frozen.

The two learn together from audio, so this does not go stage by stage as other training does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from thinwire.graphs.loading.model import Checkpoint, Model
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import Recording
from thinwire.lab.training.voice.corpus import Corpus, digest_of, read_clip, read_noises, trimmed
from thinwire.stages.codec.neural.voice_decoder import VoiceDecoder
from thinwire.stages.codec.neural.voice_encoder import VoiceEncoder
from thinwire.stages.errors import ModelError
from thinwire.stages.recognition.whisper.hub import require_extra
from thinwire.stages.stage import Learned, Progress, no_progress


def has_voice_to_train(plan: Plan) -> bool:
    """Whether the plan lacks the weights of a voice encoder or decoder."""
    return any(node.stage_type in (VoiceEncoder, VoiceDecoder) for node in plan.untrained())


def train_voice(
    plan: Plan, recordings: Sequence[Recording], saved: Path, progress: Progress = no_progress
) -> Model:
    """The plan's model with the voice stages' weights. Transcripts are not used.

    The state is kept in `saved` as training goes, and a run that finds its own state there resumes.
    """
    require_extra("train", "torch", "huggingface_hub", "safetensors")
    from thinwire.lab.training.voice.loop import run_steps
    from thinwire.lab.training.voice.optimizer import SavedRun

    (encoder_id, encoder), (decoder_id, decoder) = _voice_stages(plan)
    noises = read_noises(decoder.noise)
    clips = [trimmed(read_clip(r.path, r.speaker)) for r in progress(recordings, "reading")]
    if not any(clip.samples.any() for clip in clips):
        raise ModelError("no speech was found in any recording")
    frozen = plan.model.checkpoints.get(encoder_id)
    digest = digest_of([*clips, *noises], decoder.steps, encoder.seed, frozen and frozen.digest)
    run = SavedRun(saved, digest)
    weights = run_steps(Corpus(clips), noises, encoder, decoder.steps, run, progress)
    return model_with(plan, dict(zip((encoder_id, decoder_id), weights, strict=True)), recordings)


def model_with(
    plan: Plan, weights: Mapping[str, Learned], recordings: Sequence[Recording]
) -> Model:
    """The plan's model with what some stages learnt from these recordings, unless it had theirs."""
    checkpoints = dict(plan.model.checkpoints)
    for stage_id, arrays in weights.items():
        connected = plan.connected()[stage_id]
        checkpoints.setdefault(
            stage_id, Checkpoint.of(connected.stage, connected.sources[0], arrays)
        )
    speakers = tuple(sorted({recording.speaker for recording in recordings} - {""}))
    model = replace(plan.model, checkpoints=checkpoints, speakers=speakers, path=None)
    return replace(model, graph=Path(plan.spec.name).name, recipes=plan.spec.recipes)


def _voice_stages(plan: Plan) -> tuple[tuple[str, VoiceEncoder], tuple[str, VoiceDecoder]]:
    stages = [(stage_id, connected.stage) for stage_id, connected in plan.connected().items()]
    encoders = [(name, stage) for name, stage in stages if isinstance(stage, VoiceEncoder)]
    decoders = [(name, stage) for name, stage in stages if isinstance(stage, VoiceDecoder)]
    if len(encoders) != 1 or len(decoders) != 1:
        raise ModelError(
            "a voice_encoder learns with a voice_decoder, so the graph needs one of each"
        )
    return encoders[0], decoders[0]
