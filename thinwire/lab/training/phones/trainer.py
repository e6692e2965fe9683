"""Training a `voice_network` on transcribed speech.

Each pass codes the speech anew under other conditions, so this does not go stage by stage as other
training does.
"""

import logging
from collections.abc import Sequence
from pathlib import Path

from thinwire.graphs.loading.model import Checkpoint, Model
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.corpus.manifest import Recording
from thinwire.lab.training.phones.batches import Utterance
from thinwire.lab.training.phones.transcripts import phone_columns
from thinwire.lab.training.voice.corpus import digest_of, read_clip, read_noises, trimmed
from thinwire.lab.training.voice.trainer import model_with
from thinwire.stages.errors import ModelError
from thinwire.stages.recognition.acoustic.voice_network import UNITS, VoiceNetwork
from thinwire.stages.recognition.pronunciation.pronouncer import Pronouncer
from thinwire.stages.recognition.whisper.hub import require_extra
from thinwire.stages.stage import Learned, Progress, no_progress


def has_phones_to_train(plan: Plan) -> bool:
    """Whether the plan lacks the weights of a voice network."""
    return any(node.stage_type is VoiceNetwork for node in plan.untrained())


def train_phones(
    plan: Plan, recordings: Sequence[Recording], saved: Path, progress: Progress = no_progress
) -> Model:
    """The plan's model with a voice network's weights. A run resumes from its state in `saved`."""
    require_extra("train", "torch")
    from thinwire.lab.training.phones.loop import new_network, run_steps
    from thinwire.lab.training.voice.optimizer import SavedRun

    stage_id = next(node.id for node in plan.untrained() if node.stage_type is VoiceNetwork)
    stage, encoder = plan.connected()[stage_id].stage, plan.model.checkpoints[plan.encoder]
    assert isinstance(stage, VoiceNetwork)
    noises, utterances = read_noises(stage.noise), _utterances(recordings, progress)
    clips, phones = [item.clip for item in utterances], [item.phones for item in utterances]
    run = SavedRun(saved, digest_of([*clips, *noises], phones, stage.steps, encoder.digest))
    network = new_network(_decoder_of(encoder, plan.model))
    weights = run_steps(network, encoder.arrays, utterances, noises, stage.steps, run, progress)
    return model_with(plan, {stage_id: weights}, recordings)


def _utterances(recordings: Sequence[Recording], progress: Progress) -> list[Utterance]:
    pronouncer, utterances, left_out = Pronouncer(UNITS, {}), [], []
    for item in progress(recordings, "reading"):
        if (phones := phone_columns(item.text or " ".join(item.words), pronouncer)) is None:
            left_out.append(item.path)
        elif len((clip := trimmed(read_clip(item.path, item.speaker))).samples):
            utterances.append(Utterance(clip, phones))
    if not any(item.phones for item in utterances):
        raise ModelError("no recording has a transcript that is spelt out in English words")
    if left_out:
        message = "%s: left out, as its text is not all English words (%d such in all)"
        logging.getLogger(__name__).warning(message, left_out[0], len(left_out))
    return utterances


def _decoder_of(encoder: Checkpoint, own: Model) -> Learned:
    """The weights of a decoder that was trained with this encoder, or none."""
    for model in (own, load_plan("dictation").model):
        by_type = {checkpoint.type: checkpoint for checkpoint in model.checkpoints.values()}
        if "voice_decoder" in by_type and by_type[encoder.type].digest == encoder.digest:
            return by_type["voice_decoder"].arrays
    return {}
