"""Training a graph's learning stages, each on what the stages before it emit."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

from thinwire.graphs.loading.model import Checkpoint, Model
from thinwire.graphs.loading.spec import SOURCE
from thinwire.graphs.loading.wiring import Node
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO, Plan
from thinwire.lab.corpus.manifest import Recording
from thinwire.lab.training.run import Job, Run
from thinwire.lab.training.samples import (
    TrainingSample,
    Variant,
    plain_samples,
    plan_training_samples,
)
from thinwire.stages.errors import GraphError, ModelError, StageError, ThinwireError
from thinwire.stages.messages import Block, Format, Message, merge_blocks
from thinwire.stages.plugin_faults import describe_failure
from thinwire.stages.stage import Example, Learned, Learner, Progress, no_progress


def train(
    plan: Plan,
    recordings: Sequence[Recording],
    progress: Progress = no_progress,
    again: Sequence[str] = (),
    run: Run | None = None,
) -> Model:
    """A model with the plan's checkpoints and one for each stage that has none.

    `load_plan(graph, to_train=True)` gives a plan with all but its codec to train. The stages
    named in `again` are trained although they have a checkpoint; a network goes on from its own.
    """
    untrained = {node.id for node in plan.untrained()}
    learners = [node for node in plan.nodes.values() if node.id in {*untrained, *again}]
    if not learners:
        raise ModelError(f"{plan.spec.name} has no stage to train")
    run = replace(run or Run(), progress=progress)
    for node in learners:
        with _blamed(node):
            learner = _learner(plan, node.id)
            if learner.trainer and find_spec("torch") is None:
                raise ModelError("training needs torch; install Thinwire's 'train' extra")
            learner.check_trainable({word for item in recordings for word in item.words})

    @cache
    def streams() -> list[_Stream]:
        return list(map(_Stream, plan_training_samples(plan.spec.recipe, recordings, progress)))

    def examples(feeder: _Feeder, stage_id: str) -> list[Example]:
        heard = feeder.examples(progress(streams(), f"input of {stage_id}"))
        _check_words_heard(recordings, heard)
        return heard

    speakers = {recording.speaker for recording in recordings} - {""}
    speakers |= set(run.start.speakers if run.start else ())
    model = replace(plan.model, graph=Path(plan.spec.name).name, speakers=tuple(sorted(speakers)))
    model = replace(model, recipes=plan.spec.recipes, path=None)
    development = list(map(_Stream, plain_samples(run.development)))
    weights: dict[str, Learned] = {}
    for node in learners:
        feeder = _Feeder(plan, model, node.inputs[0])
        learner = _learner(feeder.plan, node.id)
        sources = (partial(examples, feeder, node.id), partial(feeder.examples, development))
        # An encoder and its decoder learn together, so the decoder may have its weights by now.
        if node.id not in weights:
            weights |= _fit(Job(feeder.plan, node.id, learner, recordings, run, *sources))
        checkpoint = Checkpoint.of(learner, feeder.plan.format_of(node.inputs[0]), weights[node.id])
        model = replace(model, checkpoints={**model.checkpoints, node.id: checkpoint})
    return model


def _fit(job: Job) -> dict[str, Learned]:
    """Weights by stage id."""
    node = job.plan.nodes[job.stage_id]
    if job.stage.trainer:
        # A trainer's own errors already name their cause, which is often a file and not the stage.
        with _faults_named(node):
            trainer: Callable[[Job], dict[str, Learned]] = resolve_name(job.stage.trainer)
            return trainer(job)
    examples = job.examples()
    with _blamed(node):
        return {job.stage_id: job.stage.fit(examples, job.run.progress)}


def _learner(plan: Plan, stage_id: str) -> Learner:
    """A copy of a stage, so that training cannot change the plan's."""
    learner = copy(plan.connected()[stage_id].stage)
    assert isinstance(learner, Learner)
    return learner


@contextmanager
def _blamed(node: Node) -> Iterator[None]:
    with _faults_named(node):
        try:
            yield
        except ThinwireError as error:
            raise ModelError(f"{node.id}: {error}") from error


@contextmanager
def _faults_named(node: Node) -> Iterator[None]:
    """Turn an error that is not one of ours into a line that names the stage."""
    try:
        yield
    except ThinwireError:
        raise
    except Exception as error:
        why = describe_failure(error, node.stage_type.__module__)
        raise StageError(f"stage '{node.id}' failed in training: {why}") from error


@dataclass
class _Stream:
    """A sample, and how far through the graph it has come, so that no stage runs twice."""

    sample: TrainingSample
    source: Format = TELEPHONE_AUDIO
    after: str = SOURCE
    messages: Sequence[Message] = ()


class _Feeder:
    """Runs samples through the trained stages as far as `until`."""

    def __init__(self, plan: Plan, model: Model, until: str) -> None:
        spec = plan.spec
        self.plan = Plan(spec, model)
        self._augmented = Plan(replace(spec, stages=spec.augment + spec.stages, augment=()), model)
        self._variants: dict[Variant, Plan] = {}
        self._until = until

    def examples(self, streams: Iterable[_Stream]) -> list[Example]:
        return [example for example in map(self._example, streams) if example is not None]

    def _example(self, stream: _Stream) -> Example | None:
        sample = stream.sample
        if stream.after == SOURCE or not self._leads_on(stream.after):
            source = sample.source()
            stream.source, stream.after = source.format, SOURCE
            stream.messages = list(source.messages())
        pipeline = self._plan_for(sample).pipeline(
            stream.source, after=stream.after, until=self._until, stream_number=sample.number
        )
        stream.after, stream.messages = self._until, merge_blocks(pipeline.push(*stream.messages))
        blocks = tuple(message for message in stream.messages if isinstance(message, Block))
        augmented = sample.variant is not None
        return Example(blocks, sample.words, sample.speaker, augmented) if blocks else None

    def _plan_for(self, sample: TrainingSample) -> Plan:
        if sample.variant is None:
            return self.plan
        if sample.variant not in self._variants:
            settings = self.plan.spec.drawn(sample.variant.values)
            self._variants[sample.variant] = self._augmented.with_settings(settings)
        return self._variants[sample.variant]

    def _leads_on(self, after: str) -> bool:
        try:
            self.plan.between(after, self._until)
        except GraphError:
            return False
        return True


def _check_words_heard(recordings: Sequence[Recording], examples: Sequence[Example]) -> None:
    if not examples:
        raise ModelError("no speech was found in any recording")
    heard = {word for example in examples for word in example.words}
    for recording in recordings:
        if missing := set(recording.words) - heard:
            raise ModelError(
                f"no speech was found in any recording of '{min(missing)}', "
                f"such as {recording.path}"
            )
