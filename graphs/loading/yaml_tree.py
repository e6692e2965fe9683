"""Reading YAML into a tree that remembers lines and leaves every scalar as text.

The reader of a value knows its type, so `1e-3` becomes a number and `no` stays a word, which
YAML's own guessing gets wrong in both cases.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from thinwire.graphs.loading.problems import Place, Problems
from thinwire.stages.errors import GraphError, suggest
from thinwire.stages.files import read_text

MAX_BYTES = 256 * 1024
MAX_DEPTH = 16
MAX_VALUES = 20_000
"""Counted with aliases expanded."""

_NOTHING = ("", "~", "null")
_ODD_SPACE = re.compile(r" *(-|(- +)?[\w.-]+:)? *[\u00a0\u202f\u3000]")


@dataclass(frozen=True)
class Tree:
    """A YAML value and its line. A value in a mapping has the line of its key."""

    value: str | list[Tree] | dict[str, Tree] | None
    place: Place

    def plain(self) -> Any:
        """The value as ordinary lists, dictionaries and strings."""
        if isinstance(self.value, list):
            return [item.plain() for item in self.value]
        if isinstance(self.value, dict):
            return {key: item.plain() for key, item in self.value.items()}
        return self.value


def read_yaml(path: Path, problems: Problems) -> Tree:
    """Read a file. Duplicate keys go to `problems`; worse mistakes raise `GraphError`."""
    return parse_yaml(read_text(path, MAX_BYTES), str(path), problems)


def parse_yaml(text: str, file: str, problems: Problems) -> Tree:
    """As `read_yaml`, for text that errors will say is in `file`."""
    _refuse_odd_spaces(text, file)
    try:
        _check_depth(text, file)
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        tabs = [n for n, line in enumerate(text.split("\n"), 1) if re.match(r" *\t\s*\S", line)]
        for line in tabs:
            problems.add(Place(file, line), "a tab indents this line; YAML needs spaces")
        if not tabs:
            line = error.problem_mark.line + 1 if error.problem_mark else 0
            why = ", ".join(filter(None, (error.context, error.problem)))
            problems.add(Place(file, line), f"not valid YAML: {why}")
        problems.raise_any()
    except yaml.YAMLError as error:
        raise GraphError(f"{file}: not valid YAML: {str(error).splitlines()[0]}") from None
    if root is None:
        return Tree(None, Place(file, 1))
    return _Builder(file, problems).build(root, root.start_mark.line + 1, depth=0)


@dataclass
class TreeReader:
    """What the readers of graph files and experiment files share."""

    problems: Problems

    def check_version(self, root: Tree, what: str, known: int) -> None:
        """Another version's keys may mean anything, so it is refused at once."""
        version = self.mapping(root, what).get("version")
        if version is None:
            self.problems.add(root.place, f"no version; add 'version: {known}'")
        elif version.value != str(known):
            newer = re.fullmatch(r"[1-9]\d*", str(version.value))
            why = "needs a newer Thinwire" if newer else "is unknown"
            raise GraphError(
                f"{version.place}: {what} version {version.plain()} {why}; "
                f"this one reads version {known}"
            )

    def known(self, tree: Tree, keys: Collection[str], what: str) -> dict[str, Tree]:
        """The entries of a mapping, without those reported as unknown."""
        entries = self.mapping(tree, what)
        for key in entries.keys() - keys:
            self.problems.add(entries[key].place, f"unknown key '{key}'; {suggest(key, keys)}")
        return {key: item for key, item in entries.items() if key in keys}

    def mapping(self, tree: Tree, what: str) -> dict[str, Tree]:
        """The entries of what should be a mapping; none if it is not."""
        if not isinstance(tree.value, dict | None):
            self.problems.add(tree.place, f"{what} should be 'key: value' pairs")
        return tree.value if isinstance(tree.value, dict) else {}


def _refuse_odd_spaces(text: str, file: str) -> None:
    """Text pasted from a page looks right, but YAML takes these spaces for letters."""
    found = Problems()
    for number, line in enumerate(text.split("\n"), 1):
        if _ODD_SPACE.match(line):
            found.add(Place(file, number), "a no-break or wide space; YAML needs plain spaces")
    found.raise_any()


def _check_depth(text: str, file: str) -> None:
    """Refuse deep nesting before the composer, which recurses, sees it."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, Loader=yaml.BaseLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        line = event.start_mark.line + 1 if event.start_mark else 0
        _check_limits(Place(file, line), depth, count)


def _check_limits(place: Place, depth: int, values: int) -> None:
    if depth > MAX_DEPTH:
        raise GraphError(f"{place}: nested deeper than the limit of {MAX_DEPTH} levels")
    if values > MAX_VALUES:
        raise GraphError(f"{place}: more than the limit of {MAX_VALUES:,} values, aliases included")


@dataclass
class _Builder:
    file: str
    problems: Problems
    values: int = 0

    def build(self, node: yaml.Node, line: int, depth: int) -> Tree:
        place = Place(self.file, line)
        self.values += 1
        _check_limits(place, depth, self.values)
        if isinstance(node, yaml.SequenceNode):
            items = [self.build(item, item.start_mark.line + 1, depth + 1) for item in node.value]
            return Tree(items, place)
        if isinstance(node, yaml.MappingNode):
            return Tree(self._mapping(node, depth), place)
        return Tree(node.value, place)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Tree]:
        entries: dict[str, Tree] = {}
        merged: dict[str, Tree] = {}
        for key, value in node.value:
            item = self.build(value, key.start_mark.line + 1, depth + 1)
            if not isinstance(key, yaml.ScalarNode):
                self.problems.add(item.place, "a key must be a plain name")
            elif item.value == "" and re.match(r"\w+:\S", key.value):
                self.problems.add(item.place, f"'{key.value}' needs a space after its colon")
            elif key.value == "<<" and isinstance(item.value, dict):
                merged |= item.value
            elif key.value in entries:
                first = entries[key.value].place.line
                self.problems.add(item.place, f"duplicate key '{key.value}', first on line {first}")
            elif item.value in _NOTHING and not value.style:
                entries[key.value] = Tree(None, item.place)
            else:
                entries[key.value] = item
        return merged | entries
