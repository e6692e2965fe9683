"""Converting a Hugging Face Whisper model for CTranslate2, once, and without torch."""

import hashlib
import json
import logging
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from thinwire.stages.errors import ModelError
from thinwire.stages.files import expand_home
from thinwire.stages.messages import Array
from thinwire.stages.recognition.whisper import hub

_CONVERTED_WEIGHTS = "model.bin"


def converted_folder(model: str) -> Path:
    """A folder with the model in CTranslate2's format, and its tokenizer."""
    name = model
    if folder := hub.local_folder(model):
        if (folder / _CONVERTED_WEIGHTS).is_file():
            return hub.fetch(model, hub.TOKENIZER).parent
        status = hub.fetch(model, hub.WEIGHTS).stat()
        name = f"{folder.resolve()} {status.st_size} {status.st_mtime_ns}"
    cache = expand_home(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "thinwire" / "whisper"
    target = cache / f"{Path(model).name}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}"
    if not (target / _CONVERTED_WEIGHTS).is_file():
        logging.getLogger(__name__).warning("preparing %s in %s; this is done once", model, cache)
        try:
            _convert_atomically(model, target)
        except OSError as error:
            why = f"{error.strerror}; set XDG_CACHE_HOME to a folder with room"
            raise ModelError(f"{cache}: cannot keep the converted {model}: {why}") from error
    return target


def _convert_atomically(model: str, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        (draft := Path(scratch, "model")).mkdir()
        try:
            _convert(model, draft)
        except (LookupError, ValueError) as error:
            raise ModelError(f"{model} is not a whole Whisper model ({error!r})") from error
        try:
            draft.rename(target)
        except OSError:
            if not (target / _CONVERTED_WEIGHTS).is_file():  # Otherwise another process was first.
                raise


def _convert(model: str, folder: Path) -> None:
    from ctranslate2.specs import WhisperSpec
    from tokenizers import Tokenizer

    config = json.loads(hub.fetch(model, hub.CONFIG).read_bytes())
    if config.get("model_type") != "whisper":
        raise ModelError(f"{model} is not a Whisper model")
    generation = json.loads(hub.fetch(model, hub.GENERATION_CONFIG).read_bytes())
    shutil.copyfile(hub.fetch(model, hub.TOKENIZER), folder / hub.TOKENIZER)
    layers, heads = config["decoder_layers"], config["decoder_attention_heads"]
    spec = WhisperSpec(config["encoder_layers"], config["encoder_attention_heads"], layers, heads)
    _Weights(hub.read_weights(model)).fill(spec)

    numbers = Tokenizer.from_file(str(folder / hub.TOKENIZER)).get_vocab()
    tokens = sorted(numbers, key=lambda token: numbers[token])
    # Older tokenizers leave out the timestamps, which come last.
    tokens += [f"<|{n / 50:.2f}|>" for n in range(config["vocab_size"] - len(tokens))]
    spec.register_vocabulary(tokens)
    spec.config.suppress_ids = generation.get("suppress_tokens") or []
    spec.config.suppress_ids_begin = generation.get("begin_suppress_tokens") or []
    spec.config.lang_ids = sorted(generation.get("lang_to_id", {}).values())
    later_heads = [(layer, head) for layer in range(layers // 2, layers) for head in range(heads)]
    spec.config.alignment_heads = generation.get("alignment_heads", later_heads)
    spec.validate()
    spec.optimize(quantization="int8")
    spec.save(str(folder))


class _Weights:
    """Puts weights that have Hugging Face's names into CTranslate2's specification."""

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self._arrays = arrays

    def fill(self, spec: Any) -> None:
        self._dense(spec.encoder.conv1, "encoder.conv1")
        self._dense(spec.encoder.conv2, "encoder.conv2")
        spec.decoder.embeddings.weight = self._get("decoder.embed_tokens.weight")
        spec.decoder.projection.weight = spec.decoder.embeddings.weight
        for name, half in (("encoder", spec.encoder), ("decoder", spec.decoder)):
            half.position_encodings.encodings = self._get(f"{name}.embed_positions.weight")
            self._norm(half.layer_norm, f"{name}.layer_norm")
            for depth, layer in enumerate(half.layer):
                prefix = f"{name}.layers.{depth}"
                self._attention(layer.self_attention, f"{prefix}.self_attn", "qkv")
                if half is spec.decoder:
                    self._attention(layer.attention, f"{prefix}.encoder_attn", "q", "kv")
                self._norm(layer.ffn.layer_norm, f"{prefix}.final_layer_norm")
                self._dense(layer.ffn.linear_0, f"{prefix}.fc1")
                self._dense(layer.ffn.linear_1, f"{prefix}.fc2")

    def _attention(self, spec: Any, name: str, *groups: str) -> None:
        """CTranslate2 wants the projections of each group as one matrix."""
        for fused, group in zip(spec.linear, groups, strict=False):
            self._dense(fused, *(f"{name}.{part}_proj" for part in group))
        self._dense(spec.linear[-1], f"{name}.out_proj")
        self._norm(spec.layer_norm, f"{name}_layer_norm")

    def _dense(self, spec: Any, *names: str) -> None:
        weights = [self._get(f"{name}.weight") for name in names]
        no_bias = np.zeros(len(weights[0]), np.float32)
        biases = [no_bias if n.endswith("k_proj") else self._get(f"{n}.bias") for n in names]
        spec.weight, spec.bias = np.concatenate(weights), np.concatenate(biases)

    def _norm(self, spec: Any, name: str) -> None:
        spec.gamma, spec.beta = self._get(f"{name}.weight"), self._get(f"{name}.bias")

    def _get(self, name: str) -> Array:
        return self._arrays[f"model.{name}"].astype(np.float32)
