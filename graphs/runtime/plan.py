"""A checked graph with its model, from which each stream gets a pipeline of its own.

A plan also knows the graph's shape, which is where it can be cut. For the usual graph:

    endpointer ... encoder -> packetizer -> channel -> depacketizer -> decoder ... words
                   ^encoder   ^cuts[0]      ^cuts[1]   ^link_end

Files and datagrams hold bare codes, so they leave after `encoder`, and codes that crossed a real
link come back in after `link_end`. A session carries whatever the handset's part emits, so it uses
`cuts`. Each is worked out when it is first asked for, because a graph need not have all of them.
"""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property

from thinwire.graphs.loading import codec_registry
from thinwire.graphs.loading.fingerprint import fingerprint
from thinwire.graphs.loading.model import Model
from thinwire.graphs.loading.problems import Place, Problems
from thinwire.graphs.loading.spec import SOURCE, GraphSpec, Setting
from thinwire.graphs.loading.wiring import Node, wire
from thinwire.graphs.runtime.pipeline import Pipeline
from thinwire.stages.codec.identity import Codec
from thinwire.stages.codec.variable_rate_code import code_of
from thinwire.stages.errors import (
    FormatError,
    GraphError,
    ModelError,
    ParameterError,
    ThinwireError,
    suggest,
)
from thinwire.stages.messages import Format
from thinwire.stages.plugin_faults import describe_failure
from thinwire.stages.stage import Learner, Stage

TELEPHONE_AUDIO = Format("audio", 8000.0)
"""The input that a graph is checked against until a real one is known."""
LINK_PART = "link"


@dataclass(frozen=True)
class Connected:
    """A stage that knows its formats and its checkpoint, ready to be forked."""

    stage: Stage
    sources: tuple[Format, ...]
    output: Format


class Plan:
    """The stages of a graph, connected and checked. Streams and threads can share one."""

    def __init__(
        self,
        spec: GraphSpec,
        model: Model | None = None,
        problems: Problems | None = None,
        cache: dict[object, Connected] | None = None,
    ) -> None:
        """Raise `GraphError` with every mistake, those already in `problems` included."""
        problems = problems or Problems()
        self.spec = spec
        self.model = model or Model()
        self.nodes = wire(spec.stages, problems)
        self.parts = tuple(dict.fromkeys(stage.part for stage in spec.stages))
        self._cache = {} if cache is None else cache
        self._by_bit_rate: dict[float, Plan] = {}
        self._by_source = {TELEPHONE_AUDIO: self._connect(TELEPHONE_AUDIO, problems)}
        problems.raise_any()

    def with_settings(self, settings: Mapping[str, Setting]) -> Plan:
        """This plan with other values. Stages that do not change are not prepared again."""
        problems = Problems()
        return Plan(self.spec.with_settings(settings, problems), self.model, problems, self._cache)

    def at_bit_rate(self, bit_rate: float | None) -> Plan:
        """This plan at another rate of its codec, or `GraphError`. None leaves it as it is."""
        if bit_rate is None:
            return self
        offered = self._offered_bit_rates or self.codec.bit_rates
        if (rate := next((rate for rate in offered if abs(rate - bit_rate) < 0.5), None)) is None:
            name = self.spec.name if self._offered_bit_rates else f"the codec {self.codec.name}"
            listed = ", ".join(f"{rate:g}" for rate in offered)
            raise GraphError(f"{name} runs at {listed} bit/s, not at {bit_rate:g}")
        if (node := self._rate_node) is None or not self._offered_bit_rates:
            return self
        parameter = str(node.stage_type.bit_rate_parameter)
        if node.values[parameter] == rate:
            return self
        if rate not in self._by_bit_rate:
            setting = Setting(rate, Place("--bit-rate"))
            self._by_bit_rate[rate] = self.with_settings({f"{node.id}.{parameter}": setting})
        return self._by_bit_rate[rate]

    def connected(self, source: Format = TELEPHONE_AUDIO) -> Mapping[str, Connected]:
        """Every stage by id, connected for this input."""
        if (stages := self._by_source.get(source)) is None:
            problems = Problems()
            stages = self._connect(source, problems)
            problems.raise_any()
            self._by_source[source] = stages
        return stages

    def format_of(self, stage_id: str, source: Format = TELEPHONE_AUDIO) -> Format:
        """What a stage emits."""
        return source if stage_id == SOURCE else self.connected(source)[stage_id].output

    def span(self, part: str) -> tuple[str, str]:
        """The `after` and `until` that make a pipeline of one part."""
        after = SOURCE
        for name in self.parts:
            until = next((n.id for n in reversed(self.nodes.values()) if n.part == name), after)
            if name == part:
                return after, until
            after = until
        raise GraphError(f"{self.spec.name} has no part '{part}'; {suggest(part, self.parts)}")

    def between(self, after: str = SOURCE, until: str | None = None) -> list[Node]:
        """The nodes that turn the output of `after` into that of `until` (default: the last)."""
        until = until or next(reversed(self.nodes), SOURCE)
        for name in (after, until):
            if name != SOURCE and name not in self.nodes:
                why = suggest(name, self.nodes)
                raise GraphError(f"{self.spec.name} has no stage '{name}'; {why}")
        needed, chosen = {until}, []
        for node in reversed(self.nodes.values()):
            if node.id in needed and node.id != after:
                chosen.append(node)
                needed.update(node.inputs)
        if after != SOURCE and SOURCE in needed:
            raise GraphError(f"{self.spec.name}: '{until}' needs more than what '{after}' emits")
        return chosen[::-1]

    @cached_property
    def encoder(self) -> str:
        """The id of the last stage that makes codes before the link, or an error if none does."""
        encoder = None
        for node in self.nodes.values():
            kind = self.format_of(node.id).kind
            if kind == "packets" or node.stage_type.simulates_link:
                break
            if kind == "codes":
                encoder = node
        if encoder is None:
            raise GraphError(
                f"{self.spec.name} makes no codes, "
                "so it cannot write or read .tw files or datagrams"
            )
        if encoder in self.untrained():
            raise ModelError(f"{encoder.place}: {self.untrained_message(encoder.id)}")
        return encoder.id

    @cached_property
    def link_end(self) -> str:
        """The id of the stage that gives the encoder's codes back after the simulated link."""
        end, codes = self.encoder, self.format_of(self.encoder)
        for node in self.between(self.encoder):
            unpacks = self.format_of(node.inputs[0]).kind == "packets"
            if (unpacks or node.stage_type.simulates_link) and self.format_of(node.id) == codes:
                end = node.id
        return end

    @cached_property
    def cuts(self) -> tuple[str, str]:
        """The ids of the handset's last stage, and of the last stage before the server's.

        The handset runs the parts before the one called `link`, and the server those after it.
        """
        if len(self.parts) < 2:
            raise GraphError(f"{self.spec.name} has one part; it needs a handset and a recogniser")
        if LINK_PART not in self.parts[1:-1]:
            return (self.span(self.parts[0])[1],) * 2
        before, last = self.span(LINK_PART)
        # A link part that changes the format cannot move between processes, so the server runs it.
        return before, last if self.format_of(before) == self.format_of(last) else before

    @cached_property
    def codec(self) -> Codec:
        """The codec, or `GraphError` if the graph makes no codes. It is the same at every rate."""
        formats = {name: self.format_of(name) for name in (SOURCE, *self.nodes)}
        audio_rates_hz = {name: f.rate_hz for name, f in formats.items() if f.kind == "audio"}
        digest = fingerprint(self.encoder, self.nodes, self.model, audio_rates_hz)
        name, number, tag = f"custom-{digest[:4].hex()}", None, digest[:4]
        named = (stage.codec for stage in self.spec.stages if stage.codec)
        if file := codec_registry.by_fingerprint(digest, named):
            name, number, tag = file.name, file.number, codec_registry.tag_of(file)
        frame_rate_hz, bits = formats[self.encoder].rate_hz, self._codes_at_highest_rate().bits
        sizes = tuple(round(rate / frame_rate_hz) for rate in self._offered_bit_rates)
        code = code_of(formats[self.encoder])
        return Codec(name, number, digest, tag, frame_rate_hz, bits, sizes or (sum(bits),), code)

    @cached_property
    def bit_rate(self) -> float:
        """The bit/s that the encoder is set to. Without such a setting, its format tells."""
        node = self.nodes[self.encoder]
        chosen = node.values.get(node.stage_type.bit_rate_parameter or "")
        if chosen in self._offered_bit_rates:
            return float(chosen)
        codes = self.format_of(self.encoder)
        return sum(codes.bits) * codes.rate_hz

    def pipeline(
        self,
        source: Format = TELEPHONE_AUDIO,
        *,
        after: str = SOURCE,
        until: str | None = None,
        stream_number: int = 0,
        gathers: bool = True,
    ) -> Pipeline:
        """Fresh stages for one stream. `source` is what the whole graph is fed.

        Streams with different numbers get different random draws from the same seeds. With
        `gathers=False` short blocks are not buffered, so the start of speech is known at once.
        """
        stages, nodes = self.connected(source), self.between(after, until)
        for node in nodes:
            stage = stages[node.id].stage
            if isinstance(stage, Learner) and not stage.learned:
                raise ModelError(f"{node.place}: {self.untrained_message(node.id)}")
        steps = [(n.id, stages[n.id].stage.fork(stream_number), n.inputs) for n in nodes]
        given, output = self.format_of(after, source), nodes[-1].id if nodes else after
        audio_rate_hz = given.rate_hz if gathers and given.kind == "audio" else 0.0
        return Pipeline(after, steps, self.format_of(output, source), audio_rate_hz)

    def untrained(self) -> list[Node]:
        """The learning stages for which the model has nothing."""
        learners = (n for n in self.nodes.values() if issubclass(n.stage_type, Learner))
        return [node for node in learners if node.id not in self.model.checkpoints]

    def untrained_message(self, stage_id: str) -> str:
        """What to tell someone who needs an untrained stage."""
        return (
            f"{stage_id}: the model has nothing for this stage; make one with "
            f"'thinwire train MANIFEST --graph {self.spec.name} -o MODEL' and pass it as --model"
        )

    @cached_property
    def _rate_node(self) -> Node | None:
        """The stage that `--bit-rate` sets."""
        backwards = reversed(self.nodes.values())
        return next((node for node in backwards if node.stage_type.bit_rate_parameter), None)

    @cached_property
    def _offered_bit_rates(self) -> list[float]:
        node = self._rate_node
        return sorted(self.connected()[node.id].stage.offered_bit_rates()) if node else []

    def _codes_at_highest_rate(self) -> Format:
        if self._rate_node is None or not self._offered_bit_rates:
            return self.format_of(self.encoder)
        connected = self.connected()[self._rate_node.id]
        highest = copy(connected.stage)
        setattr(highest, str(highest.bit_rate_parameter), self._offered_bit_rates[-1])
        return highest.negotiate(*connected.sources)

    def _connect(self, source: Format, problems: Problems) -> dict[str, Connected]:
        formats, stages = {SOURCE: source}, {}
        for node in self.nodes.values():
            # After a mistake the formats are unknown, and more reports would be guesses.
            if node.stage_type is Stage or not all(name in formats for name in node.inputs):
                continue
            sources = tuple(formats[name] for name in node.inputs)
            key = (node.id, node.stage_type, repr(node.values), sources)
            try:
                stages[node.id] = self._cache.get(key) or self._make(node, sources)
            except FormatError as error:
                gets = " and ".join(f"'{name}' gives {formats[name]}" for name in node.inputs)
                problems.add(node.place, f"{node.id}: {error}, but {gets}")
            except ParameterError as error:
                for name, why in error.problems.items():
                    problems.add(node.places.get(name, node.place), f"{node.id}: {name}: {why}")
            except ThinwireError as error:
                problems.add(node.place, f"{node.id}: {error}")
            except Exception as error:  # This is a plug-in's bug, or a model with wrong arrays.
                why = describe_failure(error, node.stage_type.__module__)
                blamed = " with this model" if node.id in self.model.checkpoints else ""
                problems.add(node.place, f"{node.id}: cannot start{blamed}: {why}")
            else:
                self._cache[key] = stages[node.id]
                formats[node.id] = stages[node.id].output
        return stages

    def _make(self, node: Node, sources: tuple[Format, ...]) -> Connected:
        stage = node.stage_type(**node.values)
        if isinstance(stage, Learner) and (checkpoint := self.model.checkpoints.get(node.id)):
            if why := checkpoint.misfit(stage, sources[0]):
                stage.negotiate(*sources)  # If the format is wrong too, that error helps more.
                raise ModelError(f"the model does not fit: {why}; set that back, or train anew")
            stage.learned = checkpoint.arrays
        return Connected(stage, sources, stage.negotiate(*sources))
