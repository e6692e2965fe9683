"""A checked graph with its model, from which each stream gets a pipeline of its own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from thinwire.graphs.loading.model import Model
from thinwire.graphs.loading.problems import Problems
from thinwire.graphs.loading.spec import SOURCE, GraphSpec, Setting
from thinwire.graphs.loading.wiring import Node, wire
from thinwire.graphs.runtime.pipeline import Pipeline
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
        self._by_source = {TELEPHONE_AUDIO: self._connect(TELEPHONE_AUDIO, problems)}
        problems.raise_any()

    def with_settings(self, settings: Mapping[str, Setting]) -> Plan:
        """This plan with other values. Stages that do not change are not prepared again."""
        problems = Problems()
        return Plan(self.spec.with_settings(settings, problems), self.model, problems, self._cache)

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
        `gathers=False` short blocks are not buffered, so the start of speech is told at once.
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
                stage.negotiate(*sources)  # a wrong format is the more useful thing to hear
                raise ModelError(f"the model does not fit: {why}; set that back, or train anew")
            stage.learned = checkpoint.arrays
        return Connected(stage, sources, stage.negotiate(*sources))
