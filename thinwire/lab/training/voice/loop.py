"""The training steps, which save their state now and then and resume from it."""

import logging
import pickle
from collections.abc import Sequence
from pathlib import Path

import torch

from thinwire.lab.training.voice.batches import draw_batch
from thinwire.lab.training.voice.corpus import Clip, Corpus
from thinwire.lab.training.voice.optimizer import Autoencoder
from thinwire.lab.training.voice.schedule import PHASES, phase_at
from thinwire.lab.training.voice.teacher import Teacher
from thinwire.stages.codec.neural.voice_encoder import VoiceEncoder
from thinwire.stages.errors import ModelError
from thinwire.stages.files import atomic_write
from thinwire.stages.recognition.whisper.hub import read_weights
from thinwire.stages.stage import Learned, Progress

_STEPS_BETWEEN_SAVES = 50


def run_steps(
    corpus: Corpus,
    noises: Sequence[Clip],
    encoder: VoiceEncoder,
    steps: int,
    saved: Path,
    run: str,
    progress: Progress,
) -> tuple[Learned, Learned]:
    """The encoder's and the decoder's weights. An encoder that already has some keeps them."""
    names = {phase.teacher for phase in PHASES}
    teachers = {name: Teacher(read_weights(name)) if name else None for name in names}
    networks, frozen = Autoencoder(encoder.seed), bool(encoder.learned)
    first = _resume(networks, saved, run) if saved.exists() else 0
    if frozen:
        networks.freeze_encoder(encoder.learned)
    for step in progress(range(first, steps), "training the voice codec"):
        phase, learning_rate = phase_at(step, steps)
        if not (phase.trains_encoder or frozen):
            networks.freeze_encoder(networks.encoder.to_arrays())
            frozen = True
        networks.learn(draw_batch(corpus, noises, step), teachers[phase.teacher], learning_rate)
        if (step + 1) % _STEPS_BETWEEN_SAVES == 0:
            with atomic_write(saved) as file:
                torch.save({"run": run, "step": step + 1, "state": networks.state()}, file)
    return networks.encoder.to_arrays(), networks.decoder.to_arrays()


def _resume(networks: Autoencoder, saved: Path, run: str) -> int:
    """Restore the saved state, and give the step that comes next."""
    advice = "delete it to begin anew, or choose another output"
    try:
        content = torch.load(saved, weights_only=True)
        if content["run"] != run:
            raise ModelError(f"{saved}: saved with other recordings or settings; {advice}")
        networks.restore(content["state"])
    except (pickle.UnpicklingError, EOFError, LookupError, RuntimeError, TypeError) as error:
        raise ModelError(f"{saved}: damaged, or not a training state; {advice}") from error
    logging.getLogger(__name__).warning("resuming at step %d from %s", content["step"], saved)
    return int(content["step"])
