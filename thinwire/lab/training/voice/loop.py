"""The training steps of the voice codec, phase by phase."""

from collections.abc import Sequence

from thinwire.lab.training.voice.autoencoder import Autoencoder
from thinwire.lab.training.voice.batches import draw_batch
from thinwire.lab.training.voice.corpus import Clip, Corpus
from thinwire.lab.training.voice.optimizer import SavedRun
from thinwire.lab.training.voice.schedule import PHASES, phase_at
from thinwire.lab.training.voice.teacher import Teacher
from thinwire.stages.codec.neural.voice_encoder import VoiceEncoder
from thinwire.stages.recognition.whisper.hub import read_weights
from thinwire.stages.stage import Learned, Progress


def run_steps(
    corpus: Corpus,
    noises: Sequence[Clip],
    encoder: VoiceEncoder,
    steps: int,
    saved: SavedRun,
    progress: Progress,
) -> tuple[Learned, Learned]:
    """The encoder's and the decoder's weights. An encoder that already has some keeps them."""
    names = {phase.teacher for phase in PHASES}
    teachers = {name: Teacher(read_weights(name)) if name else None for name in names}
    networks, frozen = Autoencoder(encoder.seed), bool(encoder.learned)
    first = saved.resume(networks.optimizer)
    if frozen:
        networks.freeze_encoder(encoder.learned)
    remaining = progress(range(first, steps), "training the voice codec")
    for step in saved.saving(remaining, networks.optimizer):
        phase, learning_rate = phase_at(step, steps)
        if not (phase.trains_encoder or frozen):
            networks.freeze_encoder(networks.encoder.to_arrays())
            frozen = True
        networks.learn(draw_batch(corpus, noises, step), teachers[phase.teacher], learning_rate)
    return networks.encoder.to_arrays(), networks.decoder.to_arrays()
