"""From a graph's name, a model's path and some settings to a checked plan."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from thinwire.graphs.loading.model import Model, read_model
from thinwire.graphs.loading.parse import read_spec
from thinwire.graphs.loading.problems import Place, Problems
from thinwire.graphs.loading.shipped import DEFAULT_GRAPH, locate_model, shipped_graphs
from thinwire.graphs.loading.spec import GraphSpec, Setting
from thinwire.graphs.loading.wiring import wire
from thinwire.graphs.runtime.plan import Plan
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
    has only the checkpoints that the graph's `training.keep` names.
    """
    problems = Problems()
    if model is not None and not isinstance(model, Model):
        model = read_model(locate_model(model))
    if graph is None:
        graph = model.graph if model and model.graph in shipped_graphs() else DEFAULT_GRAPH
    spec = read_spec(graph, problems).with_settings(as_settings(settings or {}), problems)
    if model is None and (spec.recipe.keep or not to_train):
        model = _named_model(spec, problems)
    _check_recipe(spec, problems)
    if to_train:
        model = _kept(spec, model or Model(), problems)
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


def as_settings(values: Mapping[str, object]) -> dict[str, Setting]:
    """Values by `ID.PARAM` that were given outside any file."""
    return {key: Setting(value, Place(f"--set {key}")) for key, value in values.items()}


def _named_model(spec: GraphSpec, problems: Problems) -> Model | None:
    if spec.model is None:
        return None
    try:
        return read_model(locate_model(str(spec.model.value), spec.model.folder))
    except ModelError as error:
        problems.add(spec.model.place, str(error))
        return None


def _check_recipe(spec: GraphSpec, problems: Problems) -> None:
    """Try each value of `vary` once, so that none fails deep into training."""
    vary = {key: values for key, values in spec.recipe.vary.items() if values}
    for turn in range(max(map(len, vary.values()), default=bool(spec.augment))):
        drawn = spec.drawn({key: values[turn % len(values)] for key, values in vary.items()})
        varied = spec.with_settings(drawn, problems)
        wire(varied.augment + varied.stages, problems)


def _kept(spec: GraphSpec, model: Model, problems: Problems) -> Model:
    for stage_id in set(spec.recipe.keep) - set(model.checkpoints):
        problems.add(Place(spec.name), f"training.keep: the model has nothing for '{stage_id}'")
    kept = {
        name: checkpoint
        for name, checkpoint in model.checkpoints.items()
        if name in spec.recipe.keep
    }
    return replace(model, checkpoints=kept, speakers=())
