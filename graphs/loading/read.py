"""Reading a graph together with the checkpoints that belong to it.

A graph names its model, but a model also decides what its graph means: it holds the text of the
shipped graphs as they were when it was trained, so that it outlives changes to them. A graph is
therefore read twice where need be, once to find the model, and again with the model's copies.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from thinwire.graphs.loading import codec_registry
from thinwire.graphs.loading.model import Checkpoint, Model, read_model
from thinwire.graphs.loading.parse import read_spec
from thinwire.graphs.loading.problems import Place, Problems
from thinwire.graphs.loading.shipped import (
    DEFAULT_GRAPH,
    locate_model,
    shipped_graphs,
    shipped_models,
)
from thinwire.graphs.loading.spec import GraphSpec, Setting, StageSpec
from thinwire.graphs.loading.wiring import wire
from thinwire.stages.errors import ModelError
from thinwire.stages.registry import find_stage
from thinwire.stages.stage import Stage


def read_graph(
    graph: str | Path | None,
    model: Model | None,
    settings: Mapping[str, Setting],
    problems: Problems,
    *,
    to_train: bool = False,
    folder: Path = Path(),
    read: Callable[[Path], Model] = read_model,
) -> tuple[GraphSpec, Model]:
    """A graph and the checkpoints that go with it, which `Plan` has yet to check."""
    if graph is None:
        graph = model.graph if model and model.graph in shipped_graphs() else DEFAULT_GRAPH
    found = Problems()
    spec = read_spec(graph, found, folder)
    keeps_more = set(spec.recipe.keep) - {stage.id for stage in spec.stages if stage.codec}
    if model is None and spec.model and (spec.recipe.keep or not to_train):
        try:
            model = read(locate_model(str(spec.model.value), spec.model.folder))
        except ModelError as error:
            problems.add(spec.model.place, str(error))
    model = model or Model()
    if spec.recipes and (keeps_more or not to_train) and (recipes := _recipes_for(model)):
        spec = read_spec(graph, problems, folder, recipes)
    else:
        problems.found |= found.found
    spec = spec.with_settings(settings, problems)
    model = replace(model, checkpoints={**_codec_weights(spec), **model.checkpoints})
    return spec, _kept(spec, model, problems) if to_train else model


def _recipes_for(model: Model) -> Mapping[str, str]:
    """The shipped recipes as they were when a user's model was trained."""
    if model.path and model.path.resolve() in map(Path.resolve, shipped_models().values()):
        return {}
    return model.recipes


def _codec_weights(spec: GraphSpec) -> dict[str, Checkpoint]:
    names = {stage.codec for stage in spec.stages if stage.codec}
    weights = (codec_registry.by_name(name).weights.checkpoints for name in sorted(names))
    return {stage_id: learnt for checkpoints in weights for stage_id, learnt in checkpoints.items()}


def check_recipe(spec: GraphSpec, problems: Problems) -> None:
    """Try each value of `vary` once, so that none fails after hours of training."""
    vary = {key: values for key, values in spec.recipe.vary.items() if values}
    for turn in range(max(map(len, vary.values()), default=bool(spec.augment))):
        drawn = spec.drawn({key: values[turn % len(values)] for key, values in vary.items()})
        varied = spec.with_settings(drawn, problems)
        wire(varied.augment + varied.stages, problems)


def _kept(spec: GraphSpec, model: Model, problems: Problems) -> Model:
    """The checkpoints that training leaves alone. A codec that was altered is trained anew."""
    for stage_id in set(spec.recipe.keep) - set(model.checkpoints):
        problems.add(Place(spec.name), f"training.keep: the model has nothing for '{stage_id}'")
    kept = {name: learnt for name, learnt in model.checkpoints.items() if name in spec.recipe.keep}
    if not any(_is_altered(stage) for stage in spec.stages if stage.codec):
        kept = _codec_weights(spec) | kept
    return replace(model, checkpoints=kept, speakers=())


def _is_altered(stage: StageSpec) -> bool:
    """Whether anything but its bit rate was set outside the codec's own file."""
    bit_rate = (find_stage(stage.type) or Stage).bit_rate_parameter
    return any(
        name != bit_rate and setting.place.file != stage.place.file
        for name, setting in stage.settings.items()
    )
