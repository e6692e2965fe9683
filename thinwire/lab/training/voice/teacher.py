"""A frozen Whisper encoder, which tells the codec what matters in a spectrum.

In use, Whisper hears speech followed by silence, 15 s in all. That would be five times the work for
a crop, but without the silence its layers behave differently. So the keys and values of the silence
are worked out once, and every crop attends to a sample of them.

Whisper also turns a few frames into *registers*, which hold huge values that say nothing of the
speech there (Darcet et al. 2024). The smallest change moves a register to another frame, and that
would outweigh all other errors, so those frames are left out of the distance.
"""

import math
from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn import functional

from thinwire.lab.training.precision import FAST_FLOAT
from thinwire.stages.codec.neural.mel import WHISPER_BANDS
from thinwire.stages.messages import Array
from thinwire.stages.recognition.whisper.hub import read_weights, require_extra

_PREFIX = "model.encoder."
_HEAD_WIDTH = 64
_WINDOW_FRAMES, _SILENCE = 1500, -0.7
_KEPT_REGISTERS, _STRIDE = 8, 15
_REGISTER_SIZE = 2.0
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
        self._silence: dict[str, tuple[Tensor, Tensor, Tensor]] = {}

    def add_silence(self, crop_frames: int) -> None:
        """From now on, crops of this length are heard as if silence followed them."""
        device, first = self._weights["conv1.bias"].device, crop_frames // 2
        window = torch.full((1, _WINDOW_FRAMES, WHISPER_BANDS), _SILENCE, device=device)
        # Whisper makes its registers in the silence only if some sound comes first.
        times = torch.arange(crop_frames, device=device)[:, None]
        window[0, :crop_frames] = (
            torch.sin(times / 4 + torch.arange(WHISPER_BANDS).to(times) / 9) / 2
        )
        inputs: dict[str, Tensor] = {}
        sizes = torch.stack([rows[0].float().norm(dim=1) for rows in self.layers(window, inputs)])
        registers = sizes.amax(0)[first:].topk(_KEPT_REGISTERS).indices + first
        sampled = torch.arange(first + _STRIDE // 2, _WINDOW_FRAMES // 2, _STRIDE, device=device)
        # Each sampled key stands for its neighbours too, so it weighs as much as they all would.
        bias = torch.tensor(
            [0] * len(registers) + [math.log(_STRIDE)] * len(sampled), device=device
        )
        for layer, rows in inputs.items():
            kept = rows[:, torch.cat([registers, sampled])]
            keys, values = (self._heads(kept, layer, part) for part in "kv")
            self._silence[layer] = keys, values, bias.to(rows)

    def distance(self, decoded: Tensor, target: Tensor) -> Tensor:
        """The squared error of the layers' outputs, as a share of how much they vary in speech."""
        with torch.no_grad():
            wanted = self.layers(target)
        ours = self.layers(decoded)
        with torch.no_grad():
            sizes = torch.stack([rows.float().norm(dim=2) for rows in (*ours, *wanted)])
            kept = (sizes < _REGISTER_SIZE * sizes.mean((1, 2), keepdim=True)).all(0)[..., None]
        errors = []
        for own, theirs in zip(ours, wanted, strict=True):
            # The crops share the position code, so their differences hold only the speech.
            both = kept & kept.roll(1, 0)
            spread = ((theirs - theirs.roll(1, 0)) * both).float().square().mean((0, 1)) / 2
            errors.append((((own - theirs) * kept).float().square() / (spread + 1e-6)).mean())
        return torch.stack(errors).mean()

    def layers(self, log_mel: Tensor, attended: dict[str, Tensor] | None = None) -> list[Tensor]:
        """Each layer's output for (crops, frames, bands). `attended` gets the attentions' input."""
        rows = self._convolve(self._convolve(log_mel.to(FAST_FLOAT), "conv1", 1), "conv2", 2)
        rows = rows + self._weights["embed_positions.weight"][: rows.shape[1]]
        outputs = []
        for layer in (f"layers.{depth}." for depth in range(self._depth)):
            normal = self._norm(rows, layer + "self_attn_layer_norm")
            if attended is not None:
                attended[layer] = normal
            rows = rows + self._attend(normal, layer)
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
        queries, keys, values = (self._heads(rows, layer, part) for part in "qkv")
        bias = rows.new_zeros(rows.shape[1])
        if silence := self._silence.get(layer):
            keys, values = (
                torch.cat([own, more.expand(len(rows), -1, -1, -1)], 2)
                for own, more in zip((keys, values), silence, strict=False)
            )
            bias = torch.cat([bias, silence[2]])
        mixed = torch.softmax(queries * _HEAD_WIDTH**-0.5 @ keys.mT + bias, -1) @ values
        return self._dense(mixed.transpose(1, 2).flatten(2), layer + "self_attn.out_proj")

    def _heads(self, rows: Tensor, layer: str, part: str) -> Tensor:
        projected = self._dense(rows, f"{layer}self_attn.{part}_proj")
        return projected.unflatten(2, (-1, _HEAD_WIDTH)).transpose(1, 2)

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
    require_extra("train", "huggingface_hub", "safetensors")
    return Teacher(read_weights(model, _REVISIONS.get(model)), device)
