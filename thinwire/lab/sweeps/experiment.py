"""Reading an experiment file into the points of its grid."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from thinwire.graphs.loading.problems import Problems
from thinwire.graphs.loading.yaml_tree import Tree, TreeReader, read_yaml
from thinwire.lab.corpus.selection import FILTERS
from thinwire.stages.errors import GraphError, suggest

EXPERIMENT_VERSION = 1
MAX_POINTS = 10_000
SHARES = ("word_accuracy", "string_accuracy", "rejection_rate")
FIGURES = (
    *SHARES,
    *("substitutions", "deletions", "insertions", "words", "recordings"),
    *("payload_bit_rate", "wire_bit_rate", "speech_seconds"),
)
TIME = "real_time_factor"
_CASE_KEYS = ("graph", "model", "set", "train", "test", "leave_one_speaker_out")
_SIDE_KEYS = {
    "train": ("manifest", *FILTERS),
    "test": ("manifest", *FILTERS, "graph", "prepend", "set"),
}

Choices = dict[str, Tree]
"""Values by their path in the file, such as `test.manifest` or `set.framer.step_ms`."""


@dataclass(frozen=True)
class Point:
    """One combination of the grid's values."""

    labels: tuple[str, ...]
    """Its value or case on each axis."""
    choices: Choices


@dataclass(frozen=True)
class Experiment:
    """An experiment file, with its grid spelt out."""

    path: Path
    title: str
    axes: Mapping[str, tuple[str, ...]]
    """The labels along each axis."""
    points: tuple[Point, ...]
    show: tuple[str, ...]
    """The figures that get a table and a plot."""

    def describe(self, point: Point) -> str:
        """A point's name in messages."""
        pairs = zip(self.axes, point.labels, strict=True)
        return ", ".join(f"{axis}={label}" for axis, label in pairs) or self.title


def read_experiment(path: Path, problems: Problems) -> Experiment:
    """Read the file. What can be reported later goes to `problems`."""
    tree = read_yaml(path, problems)
    if not isinstance(tree.value, dict):
        raise GraphError(f"{tree.place}: not an experiment; it needs 'version: 1' and 'test'")
    reader, top = _Reader(problems), tree.value
    reader.check_version(tree, "experiment", EXPERIMENT_VERSION)
    reader.known(tree, ("version", "title", "grid", "show", *_CASE_KEYS), "an experiment")
    common = reader.case({key: top[key] for key in _CASE_KEYS if key in top})
    grid = reader.mapping(top["grid"], "'grid'") if "grid" in top else {}
    axes = {name: cases for name, item in grid.items() if (cases := reader.axis(name, item))}
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise GraphError(f"{top['grid'].place}: more than the limit of {MAX_POINTS:,} points")
    points = []
    for labels in itertools.product(*axes.values()):
        choices = dict(common)
        for cases, label in zip(axes.values(), labels, strict=True):
            choices |= cases[label]
        points.append(Point(labels, choices))
    return Experiment(
        path,
        _label(top["title"]) if "title" in top and top["title"].value else path.stem,
        {name: tuple(cases) for name, cases in axes.items()},
        tuple(points),
        reader.show(top["show"]) if "show" in top else FIGURES[:1],
    )


class _Reader(TreeReader):
    def case(self, keys: Mapping[str, Tree]) -> Choices:
        choices: Choices = {}
        for key, tree in keys.items():
            if key in _SIDE_KEYS:
                choices |= self._side(key, tree)
            elif key == "set":
                choices |= self._settings("set", tree)
            else:
                choices[key] = tree
        return choices

    def _side(self, side: str, tree: Tree) -> Choices:
        if tree.value is None or isinstance(tree.value, str):
            return {f"{side}.manifest": tree}
        keys = self.known(tree, _SIDE_KEYS[side], f"'{side}'")
        settings = self._settings(f"{side}.set", keys.pop("set")) if "set" in keys else {}
        return {f"{side}.{key}": item for key, item in keys.items()} | settings

    def _settings(self, prefix: str, tree: Tree) -> Choices:
        return {f"{prefix}.{key}": item for key, item in self.mapping(tree, "'set'").items()}

    def axis(self, name: str, tree: Tree) -> dict[str, Choices]:
        """What each label along an axis changes."""
        if not tree.value or isinstance(tree.value, str):
            self.problems.add(tree.place, f"'{name}' should be a list of values, or named cases")
            return {}
        if isinstance(tree.value, dict):
            return {
                label: self.case(self.known(item, _CASE_KEYS, f"the case '{label}'"))
                for label, item in tree.value.items()
            }
        cases: dict[str, Choices] = {}
        for item in tree.value if (key := self._axis_key(name, tree)) else ():
            if _label(item) in cases:
                self.problems.add(item.place, f"'{name}' lists {_label(item)} twice")
            unset = item.value in ("null", "~")
            cases[_label(item)] = {str(key): Tree(None, item.place) if unset else item}
        return cases

    def _axis_key(self, name: str, tree: Tree) -> str | None:
        match name.split("."):
            case ["graph" | "model"]:
                return name
            case ["train" | "test"]:
                return f"{name}.manifest"
            case ["train" | "test" as side, key] if key in _SIDE_KEYS[side] and key != "set":
                return name
            case ["test", stage_id, parameter]:
                return f"test.set.{stage_id}.{parameter}"
            case [_, _]:
                return f"set.{name}"
        self.problems.add(
            tree.place,
            f"a list cannot vary '{name}'; write ID.PARAM, test.ID.PARAM or graph, or name cases",
        )
        return None

    def show(self, tree: Tree) -> tuple[str, ...]:
        items = tree.value if isinstance(tree.value, list) and tree.value else [tree]
        for item in items:
            if (name := _label(item)) not in (known := (*FIGURES, TIME)):
                self.problems.add(item.place, f"no figure '{name}'; {suggest(name, known)}")
        return tuple(dict.fromkeys(map(_label, items)))


def _label(tree: Tree) -> str:
    if isinstance(tree.value, list):
        return " ".join(map(_label, tree.value)) or "none"
    return "none" if tree.value is None else str(tree.plain())
