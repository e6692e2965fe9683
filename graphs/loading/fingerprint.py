"""The fingerprint that tells one codec from another. docs/formats.md specifies it.

Two ends of a link understand each other only if they agree on everything that turns samples into
bits. So each stage between the last audio and the encoder is hashed with its type, its parameters,
what it has learnt, and the hashes of its inputs. The encoder's hash then covers all of them, and is
the fingerprint. Stage ids, the bit rate and the endpointer are left out, because they do not change
what a bit means.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from pathlib import Path

from thinwire.graphs.loading.model import Model
from thinwire.graphs.loading.wiring import Node
from thinwire.stages.stage import Learner


def fingerprint(
    encoder: str, nodes: Mapping[str, Node], model: Model, audio_rates_hz: Mapping[str, float]
) -> bytes:
    """The SHA-256 of a codec. `audio_rates_hz` has the id of every stage that emits audio."""

    @cache
    def digest(stage_id: str) -> str:
        if stage_id in audio_rates_hz:
            return f"audio {audio_rates_hz[stage_id]:g}"
        node = nodes[stage_id]
        if node.stage_type.finds_utterances:
            return digest(node.inputs[0])
        learnt = model.checkpoints.get(stage_id) if issubclass(node.stage_type, Learner) else None
        inputs = [digest(name) for name in node.inputs]
        described = [node.stage_type.name, _identifying(node), learnt and learnt.digest, inputs]
        text = json.dumps(described, sort_keys=True, default=_as_text)
        return hashlib.sha256(text.encode()).hexdigest()

    return bytes.fromhex(digest(encoder))


def _identifying(node: Node) -> dict[str, object]:
    """Defaults are left out, so that a stage can gain a parameter and its codecs stay the same."""
    return {
        field.name: node.values[field.name]
        for field in fields(node.stage_type)
        if field.metadata.get("identifies_codec", True)
        and field.name != node.stage_type.bit_rate_parameter
        and node.values[field.name] != field.default
    }


def _as_text(value: object) -> str:
    """A file counts by its content, because the two ends keep it in different places."""
    if not isinstance(value, Path):
        return str(value)
    return hashlib.sha256(value.read_bytes()).hexdigest() if value.is_file() else value.name
