"""From a graph's name, a model's path and some settings to a checked plan."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from thinwire.graphs.loading import codec_registry
from thinwire.graphs.loading.codec_files import CodecFile
from thinwire.graphs.loading.model import Model, read_model
from thinwire.graphs.loading.parse import read_stages
from thinwire.graphs.loading.problems import Place, Problems
from thinwire.graphs.loading.read import check_recipe, read_graph
from thinwire.graphs.loading.shipped import locate_model, shipped_graphs
from thinwire.graphs.loading.spec import GraphSpec, Setting, StageSpec, as_settings
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.codec.identity import Codec
from thinwire.stages.errors import GraphError, ModelError


def load_plan(
    graph: str | Path | None = None,
    model: str | Path | Model | None = None,
    settings: Mapping[str, object] | None = None,
    *,
    to_train: bool = False,
) -> Plan:
    """Load and check a graph, or raise `GraphError` with all of its mistakes.

    Without `graph`, a model brings the shipped graph that it was trained with. A plan `to_train`
    has only the checkpoints of its codec and those that the graph's `training.keep` names.
    """
    problems = Problems()
    if model is not None and not isinstance(model, Model):
        model = read_model(locate_model(model))
    spec, model = read_graph(graph, model, as_settings(settings or {}), problems, to_train=to_train)
    check_recipe(spec, problems)
    return Plan(spec, model, problems)


def load_for_use(
    graph: str | Path | None, model: str | Path | None, settings: Mapping[str, object]
) -> Plan:
    """As `load_plan`, but refuse what would only count in training, and a guess at the graph."""
    given = None if model is None else read_model(locate_model(model))
    if graph is None and given and needs_its_graph(given, settings):
        raise ModelError(f"{model} was trained with {given.graph}; give that file as --graph")
    plan, problems = load_plan(graph, given, settings), Problems()
    plan.spec.report_training_only(as_settings(settings), problems)
    problems.raise_any()
    return plan


def needs_its_graph(model: Model, settings: Mapping[str, object]) -> bool:
    """Whether a model was trained with a graph file for which the default graph cannot stand in."""
    if model.graph in shipped_graphs():
        return False
    try:
        return bool(load_plan(None, model, settings).untrained())
    except GraphError:
        return True


def with_earlier_codec(plan: Plan, name: str) -> Plan:
    """The plan changed to read the codec `name`, if its own codec succeeds that one.

    The handset's stages and the trained weights are then those of that codec's shipped graph, and
    all else stays. In any other case the plan comes back as it is.
    """
    own = {codec_registry.by_name(stage.codec) for stage in plan.spec.stages if stage.codec}
    if all(codec.succeeds != name for codec in own):
        return plan
    earlier = load_plan(codec_registry.by_name(name).reader)
    handset = [stage for stage in earlier.spec.stages if stage.part == earlier.parts[0]]
    rest = [stage for stage in plan.spec.stages if stage.part != plan.parts[0]]
    with suppress(GraphError):
        changed = Plan(replace(plan.spec, stages=(*handset, *rest)), earlier.model)
        if not changed.untrained():
            return changed
    return plan


def shipped_codec_for(byte: int) -> Codec | None:
    """The shipped codec that a datagram's first byte names."""
    known = codec_registry.by_byte(byte)
    return _load_codec(known) if isinstance(known, CodecFile) else None


@cache
def _load_codec(file: CodecFile) -> Codec:
    """A shipped codec by itself, which costs far less to load than a graph that reads it."""
    place = Place(str(file.path))
    rate = {"rate": Setting(file.audio_rate_hz, place)}
    resampler = StageSpec("resampler", "resampler", file.name, place, settings=rate)
    stages = read_stages(file.stages, file.name, file.path, Problems())
    return Plan(GraphSpec(file.name, (resampler, *stages)), file.weights).codec
