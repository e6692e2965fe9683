"""Which codec a plan has, and the same plan at the codec's other bit rates."""

import hashlib
import json
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import fields
from functools import cache
from pathlib import Path
from weakref import WeakKeyDictionary

from thinwire.graphs.loading.codec_files import CodecFile, shipped_codecs
from thinwire.graphs.loading.model import Model
from thinwire.graphs.loading.parse import read_stages
from thinwire.graphs.loading.problems import Place, Problems
from thinwire.graphs.loading.spec import SOURCE, GraphSpec, Setting, StageSpec
from thinwire.graphs.loading.wiring import Node, wire
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.channel.tw_file import released_tag
from thinwire.stages.codec.identity import Codec
from thinwire.stages.errors import GraphError, ModelError
from thinwire.stages.stage import Learner

_CODECS: WeakKeyDictionary[Plan, Codec] = WeakKeyDictionary()
_OTHER_RATES: WeakKeyDictionary[Plan, dict[int, Plan]] = WeakKeyDictionary()


def encoder_of(plan: Plan) -> str:
    """The stage whose codes files and messages hold: the last to make any before the link."""
    encoder = None
    for node in plan.nodes.values():
        kind = plan.format_of(node.id).kind
        if kind == "packets" or node.stage_type.simulates_link:
            break
        if kind == "codes":
            encoder = node
    if encoder is None:
        raise GraphError(
            f"{plan.spec.name} makes no codes, so it cannot write or read .tw files or messages"
        )
    if encoder in plan.untrained():
        raise ModelError(f"{encoder.place}: {plan.untrained_message(encoder.id)}")
    return encoder.id


def link_end_of(plan: Plan) -> str:
    """The stage after which codes that crossed a real link enter, passing by the simulated one."""
    end = encoder_of(plan)
    codes = plan.format_of(end)
    for node in plan.between(end):
        unpacks = plan.format_of(node.inputs[0]).kind == "packets"
        if (unpacks or node.stage_type.simulates_link) and plan.format_of(node.id) == codes:
            end = node.id
    return end


def codec_of(plan: Plan) -> Codec:
    """A plan's codec, or `GraphError` if it makes no codes. It is the same at every bit rate."""
    if plan not in _CODECS:
        _CODECS[plan] = _identify(plan)
    return _CODECS[plan]


def bit_rate_of(plan: Plan) -> float:
    """The bit/s of a plan's codes."""
    codes = plan.format_of(encoder_of(plan))
    return sum(codes.bits) * codes.rate_hz


def at_bit_rate(plan: Plan, bit_rate: float | None) -> Plan:
    """The plan at another rate of its codec, or `GraphError`. None leaves it as it is."""
    if bit_rate is None:
        return plan
    if (node := _rate_setter(plan)) is None or not (rates := _offered_rates(plan, node)):
        codec_of(plan).frame_bits(bit_rate)
        return plan
    if not (matching := [rate for rate in rates if abs(rate - bit_rate) < 0.5]):
        listed = ", ".join(f"{rate:g}" for rate in rates)
        raise GraphError(f"{plan.spec.name} runs at {listed} bit/s, not at {bit_rate:g}")
    parameter = str(node.stage_type.bit_rate_parameter)
    if node.values[parameter] == matching[0]:
        return plan
    others, place = _OTHER_RATES.setdefault(plan, {}), rates.index(matching[0])
    if place not in others:
        setting = Setting(matching[0], Place("--bit-rate"))
        others[place] = plan.with_settings({f"{node.id}.{parameter}": setting})
    return others[place]


@cache
def fingerprint_of(file: CodecFile) -> bytes:
    """A shipped codec's fingerprint."""
    problems = Problems()
    nodes = wire(read_stages(file.stages, file.name, file.path, problems), problems)
    problems.raise_any()
    rates = {SOURCE: file.audio_rate_hz}
    return _fingerprint(list(nodes)[-1], nodes, file.weights, rates.get)


def tag_of(file: CodecFile) -> bytes:
    """The four bytes that mark a shipped codec's `.tw` files."""
    return file.tag or fingerprint_of(file)[:4]


@cache
def shipped_codec(file: CodecFile) -> Codec:
    """A shipped codec by itself, which costs far less to load than a graph that reads it."""
    place = Place(str(file.path))
    rate = {"rate": Setting(file.audio_rate_hz, place)}
    resampler = StageSpec("resampler", "resampler", file.name, place, settings=rate)
    stages = read_stages(file.stages, file.name, file.path, Problems())
    return codec_of(Plan(GraphSpec(file.name, (resampler, *stages)), file.weights))


def _identify(plan: Plan) -> Codec:
    def audio_rate_hz(stage_id: str) -> float | None:
        output = plan.format_of(stage_id)
        return output.rate_hz if output.kind == "audio" else None

    encoder = encoder_of(plan)
    codes = plan.format_of(encoder)
    bits, sizes = codes.bits, (sum(codes.bits),)
    shape: tuple[float, tuple[int, ...], tuple[int, ...]] = (codes.rate_hz, bits, sizes)
    if (node := _rate_setter(plan)) and (rates := _offered_rates(plan, node)):
        connected = plan.connected()[node.id]
        highest = copy(connected.stage)
        setattr(highest, str(highest.bit_rate_parameter), rates[-1])
        bits = highest.negotiate(*connected.sources).bits
        shape = (codes.rate_hz, bits, tuple(round(rate / codes.rate_hz) for rate in rates))
    fingerprint = _fingerprint(encoder, plan.nodes, plan.model, audio_rate_hz)
    named = [shipped_codecs()[stage.codec] for stage in plan.spec.stages if stage.codec]
    for file in (*named, *shipped_codecs().values()):
        if fingerprint_of(file) == fingerprint:
            return Codec(file.name, file.number, fingerprint, (tag_of(file),), *shape)
    tags = (fingerprint[:4], released_tag(codes))
    return Codec(f"custom-{fingerprint[:4].hex()}", None, fingerprint, tags, *shape)


def _rate_setter(plan: Plan) -> Node | None:
    setters = [node for node in plan.nodes.values() if node.stage_type.bit_rate_parameter]
    return setters[-1] if setters else None


def _offered_rates(plan: Plan, node: Node) -> list[float]:
    return sorted(plan.connected()[node.id].stage.offered_bit_rates())


def _fingerprint(
    encoder: str,
    nodes: Mapping[str, Node],
    model: Model,
    audio_rate_hz: Callable[[str], float | None],
) -> bytes:
    """A digest of the stages from the last audio to the encoder, as docs/formats.md specifies."""

    @cache
    def digest(stage_id: str) -> str:
        if rate_hz := audio_rate_hz(stage_id):
            return f"audio {rate_hz:g}"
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
