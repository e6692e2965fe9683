"""A frozen Whisper encoder, which tells the codec what matters in a spectrum.

The transformers library runs it only on 30 s of input, which is ten times the work for a crop.
"""

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn import functional

from thinwire.lab.training.precision import FAST_FLOAT
from thinwire.stages.messages import Array
from thinwire.stages.recognition.whisper.hub import read_weights

_PREFIX = "model.encoder."
_HEAD_WIDTH = 64
_REVISIONS = {
    "openai/whisper-tiny": "169d4a4341b33bc18d8881c4b69c2e104e1cc0af",
    "openai/whisper-base": "e37978b90ca9030d5170a5c07aadb050351a65bb",
}


class Teacher:
    """Compares spectra by what they do to each layer of a Whisper model's encoder."""

    def __init__(self, weights: Mapping[str, Array], device: torch.device) -> None:
        self._weights = {
            name.removeprefix(_PREFIX): torch.tensor(array).to(device, FAST_FLOAT)
            for name, array in weights.items()
            if name.startswith(_PREFIX)
        }
        self._depth = sum(name.endswith("fc1.weight") for name in self._weights)
        for name in ("conv1.weight", "conv2.weight"):
            self._weights[name] = self._weights[name].mT.flatten(1).contiguous()

    def distance(self, decoded: Tensor, target: Tensor) -> Tensor:
        """The squared error of the layers' outputs, with each channel scaled by its own spread."""
        with torch.no_grad():
            wanted = self.layers(target)
        errors = []
        for ours, theirs in zip(self.layers(decoded), wanted, strict=True):
            exact = theirs.float()
            # The mean over the batch holds the position code, which is the same for any speech.
            spread = (exact - exact.mean(0)).abs().mean((0, 1)).clamp(min=1e-3)
            errors.append(((ours - exact) / spread).square().mean() / 2)
        return torch.stack(errors).mean()

    def layers(self, log_mel: Tensor) -> list[Tensor]:
        """Each layer's output for a batch of shape (crops, frames, bands)."""
        rows = self._convolve(self._convolve(log_mel.to(FAST_FLOAT), "conv1", 1), "conv2", 2)
        rows = rows + self._weights["embed_positions.weight"][: rows.shape[1]]
        outputs = []
        for layer in (f"layers.{depth}." for depth in range(self._depth)):
            rows = rows + self._attend(self._norm(rows, layer + "self_attn_layer_norm"), layer)
            hidden = self._dense(self._norm(rows, layer + "final_layer_norm"), layer + "fc1")
            rows = rows + self._dense(functional.gelu(hidden), layer + "fc2")
            outputs.append(rows)
        return [*outputs[:-1], self._norm(rows, "layer_norm")]

    def _convolve(self, rows: Tensor, name: str, stride: int) -> Tensor:
        padded = functional.pad(rows, (0, 0, 1, 1))
        taps = [padded[:, :-2:stride], padded[:, 1:-1:stride], padded[:, 2::stride]]
        return functional.gelu(self._dense(torch.cat(taps, 2), name))

    def _attend(self, rows: Tensor, layer: str) -> Tensor:
        """On a processor, plain products take half the time of torch's fused attention."""
        queries, keys, values = (
            self._dense(rows, f"{layer}self_attn.{part}_proj")
            .unflatten(2, (-1, _HEAD_WIDTH))
            .transpose(1, 2)
            for part in "qkv"
        )
        mixed = torch.softmax(queries * _HEAD_WIDTH**-0.5 @ keys.mT, -1) @ values
        return self._dense(mixed.transpose(1, 2).flatten(2), layer + "self_attn.out_proj")

    def _dense(self, rows: Tensor, name: str) -> Tensor:
        product = (rows.flatten(0, 1) @ self._weights[name + ".weight"].T).unflatten(
            0, rows.shape[:2]
        )
        bias = self._weights.get(name + ".bias")
        return product if bias is None else product + bias

    def _norm(self, rows: Tensor, name: str) -> Tensor:
        scale, bias = self._weights[name + ".weight"], self._weights[name + ".bias"]
        return functional.layer_norm(rows, scale.shape, scale, bias)


def load_teacher(model: str, device: torch.device) -> Teacher:
    """The shipped codecs' teachers are pinned, so that a later upload cannot change a recipe."""
    return Teacher(read_weights(model, _REVISIONS.get(model)), device)
