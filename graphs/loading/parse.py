"""Turning a graph file into a `GraphSpec`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

from thinwire.graphs.loading.codec_files import shipped_codecs
from thinwire.graphs.loading.problems import Problems
from thinwire.graphs.loading.shipped import locate_graph, shipped_graphs
from thinwire.graphs.loading.spec import (
    GRAPH_VERSION,
    MAX_STAGES,
    GraphSpec,
    Recipe,
    Setting,
    StageSpec,
)
from thinwire.graphs.loading.yaml_tree import MAX_BYTES, Tree, TreeReader, parse_yaml
from thinwire.stages.errors import GraphError, ParameterError, ThinwireError, suggest
from thinwire.stages.files import expand_home, read_text
from thinwire.stages.parameters import validate
from thinwire.transports.carriers import check_url

MAX_EXTENDS = 8
KEYS = ("version", "extends", "model", "parts", "set", "source", "sink", "transports", "training")
NAME_PATTERN = r"[\w-]+"


def read_spec(
    name: str | Path,
    problems: Problems,
    folder: Path = Path(),
    recipes: Mapping[str, str] | None = None,
    children: tuple[Path, ...] = (),
) -> GraphSpec:
    """Read a shipped graph or a file. What can be reported later goes to `problems`.

    `recipes` are a model's copies of shipped graphs, which stand in for today's.
    """
    path, recipes = locate_graph(name, folder), recipes or {}
    if path.resolve() in children or len(children) > MAX_EXTENDS:
        raise GraphError(f"{path} extends itself, or through more than {MAX_EXTENDS} files")
    text, file = read_text(path, MAX_BYTES), str(path)
    shipped = isinstance(name, str) and name in shipped_graphs()
    copied = shipped and recipes.get(str(name), text) != text
    if copied:
        text, file = recipes[str(name)], f"the model's copy of {path.name}"
    tree = parse_yaml(text, file, problems)
    if not isinstance(tree.value, dict):
        raise GraphError(f"{tree.place}: not a graph; it needs 'version: 1' and 'parts'")
    spec = _Reader(problems, path, children, recipes).graph(str(name), tree)
    if copied:  # A model must not choose what is read, written or connected to.
        spec = replace(spec, source=None, sink=None, transports={})
    return replace(spec, recipes={**spec.recipes, str(name): text}) if shipped else spec


def read_stages(tree: Tree, part: str, path: Path, problems: Problems) -> tuple[StageSpec, ...]:
    """A list of stages in another kind of file."""
    return _Reader(problems, path, (), {}).stages(tree, part)


def _misspelt_part(name: str, stages: tuple[StageSpec, ...], base: GraphSpec) -> str | None:
    """The inherited part that has a similar name and some of the same stages."""
    ids = {stage.id for stage in stages}
    sharing = {stage.part for stage in base.stages if stage.id in ids}
    return next(iter(get_close_matches(name.lower(), sorted(sharing), n=1)), None)


@dataclass
class _Reader(TreeReader):
    path: Path
    children: tuple[Path, ...]
    recipes: Mapping[str, str]

    def graph(self, name: str, tree: Tree) -> GraphSpec:
        self.check_version(tree, "graph", GRAPH_VERSION)
        top = self.known(tree, KEYS, "a graph")
        base = self._base(top.get("extends"))
        spec = replace(base, name=name, files=(*base.files, self.path))
        spec = self._parts(spec, top.get("parts", Tree(None, tree.place)))
        if "model" in top:
            spec = replace(spec, model=self._model(top["model"]))
        if "source" in top:
            spec = replace(spec, source=self._end(top["source"], ("stdin", "microphone")))
        if "sink" in top:
            spec = replace(spec, sink=self._end(top["sink"], ("stdout",)))
        if "transports" in top:
            spec = self._transports(spec, top["transports"])
        if "training" in top:
            spec = self._training(spec, top["training"])
        settings = self.mapping(top["set"], "'set'") if "set" in top else {}
        return spec.with_settings(self._settings(settings), self.problems)

    def _base(self, extends: Tree | None) -> GraphSpec:
        if extends is None or extends.value is None:
            return GraphSpec("")
        lineage = (*self.children, self.path.resolve())
        try:
            return read_spec(
                str(extends.plain()), self.problems, self.path.parent, self.recipes, lineage
            )
        except ThinwireError as error:
            raise GraphError(f"{extends.place}: {error}") from None

    def _parts(self, base: GraphSpec, tree: Tree) -> GraphSpec:
        """A part replaces the inherited part of its name; a new name goes last."""
        parts: dict[str, tuple[StageSpec, ...]] = {}
        for stage in base.stages:
            parts[stage.part] = (*parts.get(stage.part, ()), stage)
        for name, entries in self.mapping(tree, "'parts'").items():
            listed = self.stages(entries, name)
            if name not in parts and (meant := _misspelt_part(name, listed, base)):
                why = f"the part '{name}' is new, yet repeats stages of '{meant}'"
                raise GraphError(f"{entries.place}: {why}; did you mean '{meant}'?")
            parts[name] = listed
        stages = tuple(stage for part in parts.values() for stage in part)
        if len(stages) > MAX_STAGES:
            raise GraphError(f"{tree.place}: more than the limit of {MAX_STAGES} stages")
        if not stages:
            self.problems.add(tree.place, "no stages; 'parts' needs a part with a list of them")
        return replace(base, stages=stages)

    def stages(self, tree: Tree, part: str) -> tuple[StageSpec, ...]:
        if not isinstance(tree.value, list):
            self.problems.add(tree.place, f"'{part}' should be a list of stages, each after '- '")
            return ()
        stages: list[StageSpec] = []
        for entry in tree.value:
            match entry.plain():
                case {"codec": str(name), **rest} if not rest:
                    stages += self._codec(name, entry, part)
                case _ if stage := self._stage(entry, part):
                    stages.append(stage)
        return tuple(stages)

    def _codec(self, name: str, entry: Tree, part: str) -> list[StageSpec]:
        if (codec := shipped_codecs().get(name)) is None:
            raise GraphError(f"{entry.place}: no codec '{name}'; {suggest(name, shipped_codecs())}")
        stages = read_stages(codec.stages, part, codec.path, self.problems)
        return [replace(stage, codec=name) for stage in stages]

    def _stage(self, entry: Tree, part: str) -> StageSpec | None:
        if isinstance(entry.value, str):
            return StageSpec(entry.value, entry.value, part, entry.place)
        if not isinstance(entry.value, dict) or len(entry.value) != 1:
            self.problems.add(
                entry.place, "write a stage as 'name' or 'name: {key: value}'; check the indent"
            )
            return None
        ((stage_type, body),) = entry.value.items()
        keys = dict(self.mapping(body, f"the parameters of '{stage_type}'"))
        stage_id = str(keys.pop("id").plain() or "") if "id" in keys else stage_type
        if not re.fullmatch(NAME_PATTERN, stage_id):
            self.problems.add(entry.place, f"id '{stage_id}' may hold letters, digits, _ and -")
        named = (keys.pop("input").plain() or []) if "input" in keys else []
        inputs = tuple(map(str, named if isinstance(named, list) else [named]))
        return StageSpec(stage_id, stage_type, part, entry.place, inputs, self._settings(keys))

    def _settings(self, keys: dict[str, Tree]) -> dict[str, Setting]:
        return {
            key: Setting(tree.plain(), tree.place, self.path.parent) for key, tree in keys.items()
        }

    def _model(self, tree: Tree) -> Setting | None:
        if tree.value is None:
            return None
        return Setting(str(tree.plain()), tree.place, self.path.parent)

    def _end(self, tree: Tree, names: tuple[str, ...]) -> str | Path | None:
        match tree.plain():
            case str(name) if name in names:
                return name
            case {"file": str(file), **rest} if not rest:
                return self.path.parent / expand_home(file)
        self.problems.add(tree.place, f"should be {', '.join(names)} or {{file: PATH}}")
        return None

    def _transports(self, spec: GraphSpec, tree: Tree) -> GraphSpec:
        receivers = list(dict.fromkeys(stage.part for stage in spec.stages))[1:]
        transports = dict(spec.transports)
        for part, item in self.mapping(tree, "'transports'").items():
            if part not in receivers:
                why = f"'{part}' is no part that another leads into; {suggest(part, receivers)}"
                self.problems.add(item.place, why)
                continue
            try:
                if (url := str(item.plain())) != "queue":
                    check_url(url)
                transports[part] = url
            except ThinwireError as error:
                self.problems.add(item.place, f"should be queue or a carrier's URL: {error}")
        return replace(spec, transports=transports)

    def _training(self, spec: GraphSpec, tree: Tree) -> GraphSpec:
        """Each key replaces the inherited one; an empty `training:` drops them all."""
        keys = dict(self.mapping(tree, "'training'"))
        if not keys:
            return replace(spec, recipe=Recipe(), augment=())
        if "augment" in keys:
            spec = replace(spec, augment=self.stages(keys.pop("augment"), "augment"))
        if "vary" in keys:
            spec = replace(spec, vary_origin=Setting(None, keys["vary"].place, self.path.parent))
        values = dict(spec.recipe) | {key: item.plain() for key, item in keys.items()}
        try:
            return replace(spec, recipe=Recipe(**validate(Recipe, values)))
        except ParameterError as error:
            for key, why in error.problems.items():
                self.problems.add(keys[key].place, f"training.{key}: {why}")
            return spec
