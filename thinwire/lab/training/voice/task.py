"""What a voice codec learns: to give Whisper the clean speech, from few bits of degraded speech."""

from collections import defaultdict
from statistics import fmean

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from thinwire.lab.training.loop import Task
from thinwire.lab.training.voice.batches import USUAL_CROP_FRAMES, Batch, Batches
from thinwire.lab.training.voice.encoders import Encoder
from thinwire.lab.training.voice.networks import Decoder, Network
from thinwire.lab.training.voice.targets import TELEPHONE_BANDS
from thinwire.lab.training.voice.teacher import Teacher
from thinwire.stages.codec.neural.analysis import SUBFRAMES
from thinwire.stages.codec.neural.mel import WHISPER_BANDS
from thinwire.stages.codec.neural.voice_decoder import OUTPUT_SCALE, PITCH, VOICING

_WEIGHTS = {"teacher": 1.0, "bands": 0.6, "pitch": 0.06, "voicing": 0.02, "cost": 1.0}
_DEVELOPMENT_BATCHES = 8
_ROUNDED_SHARE = 0.015


class VoiceTask(Task):
    """The decoder learns, and the encoder with it unless its gradients are switched off."""

    def __init__(
        self,
        name: str,
        encoder: Encoder,
        decoder: Decoder,
        teacher: Teacher,
        batches: Batches,
        development: Batches | None,
    ) -> None:
        self.name, self.network = name, nn.ModuleList([encoder, decoder])
        self._encoder, self._decoder, self._teacher = encoder, decoder, teacher
        teacher.add_silence(USUAL_CROP_FRAMES * SUBFRAMES)
        self._batches, self._development = batches, development
        self.steps_without_teacher = 0
        """Until a new decoder gives something like speech, the teacher is not worth its time."""

    def measure(self, step: int) -> dict[str, Tensor]:
        if step >= (1 - _ROUNDED_SHARE) * self.steps and self._encoder.first.weight.requires_grad:
            # In the last steps, the others adapt to the encoder as a handset will have it.
            Network.load_arrays(self._encoder, self._encoder.to_arrays())
            for name, weights in self._encoder.named_parameters():
                weights.requires_grad_(name.startswith("bottleneck.context"))
        rng = np.random.default_rng([self.seed, step])
        batch = self._batches.draw(step, rng, self._decoder.last.weight.device)
        return self._figures(batch, rng, with_teacher=step >= self.steps_without_teacher)

    def score(self) -> dict[str, float]:
        if self._development is None:
            return {}
        figures = defaultdict(list)
        for number in range(_DEVELOPMENT_BATCHES):
            torch.manual_seed(number)
            rng = np.random.default_rng(number)
            batch = self._development.draw(number, rng, self._decoder.last.weight.device)
            for name, value in self._figures(batch, rng, with_teacher=True).items():
                figures[name].append(float(value))
        return {name: fmean(values) for name, values in figures.items()}

    def _figures(
        self, batch: Batch, rng: np.random.Generator, with_teacher: bool
    ) -> dict[str, Tensor]:
        inputs, figures = self._encoder.send(batch.heard, rng)
        frames, wanted = self._decoder(inputs), batch.targets
        # A narrowband recording does not say what its upper bands should have been.
        upper = torch.arange(WHISPER_BANDS, device=frames.device) >= TELEPHONE_BANDS
        unknown = batch.narrowband[:, None, None] & upper
        log_mel = torch.where(unknown, wanted.log_mel, frames[..., :WHISPER_BANDS] * OUTPUT_SCALE)
        figures["bands"] = (log_mel - wanted.log_mel).abs().mean()
        figures["pitch"] = (
            (frames[..., PITCH] - wanted.pitch_octaves).abs() * wanted.voiced
        ).mean()
        figures["voicing"] = functional.binary_cross_entropy_with_logits(
            frames[..., VOICING], wanted.voiced
        )
        if with_teacher:
            shape = (-1, USUAL_CROP_FRAMES * SUBFRAMES, WHISPER_BANDS)
            pair = (log_mel.reshape(shape), wanted.log_mel.reshape(shape))
            figures["teacher"] = self._teacher.distance(*pair)
        loss = sum(weight * figures.get(name, 0) for name, weight in _WEIGHTS.items())
        return {"loss": loss, **figures}
