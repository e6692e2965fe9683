"""One step of training: the loss of a batch, and the change that it makes to both networks."""

import torch
from torch import Tensor
from torch.nn import functional

from thinwire.lab.training.voice.batches import Batch
from thinwire.lab.training.voice.networks import Decoder, Encoder, quantize
from thinwire.lab.training.voice.optimizer import Optimizer
from thinwire.lab.training.voice.targets import TELEPHONE_BANDS
from thinwire.lab.training.voice.teacher import Teacher
from thinwire.stages.codec.neural.mel import WHISPER_BANDS
from thinwire.stages.codec.neural.voice_decoder import OUTPUT_SCALE, PITCH, VOICING
from thinwire.stages.stage import Learned


class Autoencoder:
    """The encoder and the decoder while they learn."""

    def __init__(self, seed: int = 0) -> None:
        torch.manual_seed(seed)
        self.encoder, self.decoder = Encoder(), Decoder()
        self.optimizer = Optimizer(torch.nn.ModuleList([self.encoder, self.decoder]))

    def freeze_encoder(self, arrays: Learned) -> None:
        """From now on the encoder has these 8-bit weights, and only the decoder learns."""
        self.encoder.load_arrays(arrays)
        self.encoder.requires_grad_(False)

    def learn(self, batch: Batch, teacher: Teacher | None, learning_rate: float) -> float:
        """Take a step, and give the loss before it."""
        loss = self._loss(batch, teacher)
        loss.backward()
        self.optimizer.step(learning_rate)
        return float(loss.item())

    def _loss(self, batch: Batch, teacher: Teacher | None) -> Tensor:
        values, wanted = self.encoder(batch.heard), batch.targets
        frames = self.decoder(quantize(values, batch.bytes_present))
        # A narrowband recording does not say what its upper bands should have been.
        unknown = batch.narrowband[:, None, None] & (torch.arange(WHISPER_BANDS) >= TELEPHONE_BANDS)
        log_mel = torch.where(unknown, wanted.log_mel, frames[..., :WHISPER_BANDS] * OUTPUT_SCALE)
        pitch = ((frames[..., PITCH] - wanted.pitch_octaves).abs() * wanted.voiced).mean()
        voicing = functional.binary_cross_entropy_with_logits(frames[..., VOICING], wanted.voiced)
        # Far out on the tanh no gradient is left, so a value that strayed there would stay.
        saturation = (values.abs() - 2).clamp(min=0).square().mean()
        loss = (log_mel - wanted.log_mel).abs().mean() + 0.1 * (pitch + saturation) + 0.03 * voicing
        return loss if teacher is None else loss + teacher.distance(log_mel, wanted.log_mel)
