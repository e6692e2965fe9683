"""Training the voice codec's decoder, and with it the encoder unless that is frozen.

The two learn together from audio, so this does not go stage by stage as other training does.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from thinwire.graphs.loading.model import Checkpoint, Model
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import Recording
from thinwire.lab.training.voice.corpus import Clip, Corpus, read_clip, trimmed
from thinwire.stages.codec.neural.voice_decoder import VoiceDecoder
from thinwire.stages.codec.neural.voice_encoder import VoiceEncoder
from thinwire.stages.errors import InputError, ModelError
from thinwire.stages.recognition.whisper.hub import require_extra
from thinwire.stages.stage import Progress, no_progress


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

    (encoder_id, encoder), (decoder_id, decoder) = _voice_stages(plan)
    noises = [read_clip(path) for path in _files_in(decoder.noise)]
    clips = [trimmed(read_clip(r.path, r.speaker)) for r in progress(recordings, "reading")]
    if not any(clip.samples.any() for clip in clips):
        raise ModelError("no speech was found in any recording")
    frozen = plan.model.checkpoints.get(encoder_id)
    run = _digest([*clips, *noises], decoder.steps, encoder.seed, frozen and frozen.digest)
    audible = [noise for noise in noises if noise.samples.any()]
    weights = run_steps(Corpus(clips), audible, encoder, decoder.steps, saved, run, progress)

    checkpoints = dict(plan.model.checkpoints)
    for stage_id, arrays in zip((encoder_id, decoder_id), weights, strict=True):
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


def _files_in(paths: Sequence[Path]) -> Iterator[Path]:
    for path in paths:
        found = sorted(path.rglob("[!.]*")) if path.is_dir() else [path]
        if not (files := [file for file in found if not file.is_dir()]):
            raise InputError(f"{path}: this folder of noise is empty")
        yield from files


def _digest(clips: Sequence[Clip], *settings: object) -> str:
    """What tells one training run from another."""
    lengths = [len(clip.samples) for clip in clips]
    return hashlib.sha256(repr((lengths, settings)).encode()).hexdigest()
