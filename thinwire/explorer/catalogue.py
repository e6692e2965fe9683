"""The graphs that the page may use, their controls, and the files that it downloads.

The page names a graph by its key here and can set no path, so it cannot have a file read.
"""

import inspect
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pydantic
import yaml

from thinwire.graphs.loading.model import Model
from thinwire.graphs.loading.problems import Problems
from thinwire.graphs.loading.shipped import (
    locate_graph,
    locate_model,
    shipped_graphs,
    shipped_models,
)
from thinwire.graphs.loading.spec import GRAPH_VERSION, as_settings
from thinwire.graphs.loading.wiring import Node, wire
from thinwire.graphs.runtime.load import load_for_use
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError
from thinwire.stages.parameters import parameter_model
from thinwire.stages.stage import Stage

_SWITCH = "enabled"


@dataclass
class Choice:
    """A graph as the command line or Thinwire itself gave it. It is loaded when first used."""

    graph: str | None
    model: str | None = None
    settings: Mapping[str, object] = field(default_factory=dict)

    @cached_property
    def plan(self) -> Plan:
        return load_for_use(self.graph, self.model, self.settings)

    @cached_property
    def _every_node(self) -> dict[str, Node]:
        """In the file's order, and with the stages that are switched off."""
        spec = self.plan.spec
        switches = as_settings({f"{stage.id}.{_SWITCH}": True for stage in spec.stages})
        nodes = wire(spec.with_settings(switches, Problems()).stages, Problems())
        return {stage.id: nodes[stage.id] for stage in spec.stages}

    def describe(self) -> list[dict[str, object]]:
        """Each stage with the schema and the value of each of its parameters."""
        return [
            {
                "id": node.id,
                "type": node.stage_type.name,
                "part": node.part,
                "summary": (inspect.getdoc(node.stage_type) or "").partition("\n")[0],
                "enabled": node.id in self.plan.nodes,
                "parameters": [
                    {
                        "name": name,
                        "schema": schema,
                        "value": _plain(node.values[name]),
                        "fixed": _names_a_file(schema),
                    }
                    for name, schema in _schemas(node).items()
                ],
            }
            for node in self._every_node.values()
            if node.stage_type is not Stage
        ]

    def changed(self, changes: Mapping[str, object]) -> tuple[Plan, str]:
        """The plan with the page's changes; if they leave the model behind, without it, and why."""
        self._check(changes)
        settings = as_settings(changes)
        try:
            return self.plan.with_settings(settings), ""
        except GraphError as error:
            spec = self.plan.spec.with_settings(settings, Problems())
            return Plan(spec, Model()), str(error)

    def as_yaml(self, changes: Mapping[str, object]) -> str:
        """A graph file that gives what the page shows, from whichever folder it is saved in."""
        plan, _ = self.changed(changes)
        document: dict[str, object] = {"version": GRAPH_VERSION}
        name = plan.spec.name
        document["extends"] = name if name in shipped_graphs() else _plain(locate_graph(name))
        if not plan.model.checkpoints and self.plan.model.checkpoints:
            document["model"] = None
        elif self.model:
            shipped = self.model in shipped_models()
            document["model"] = self.model if shipped else _plain(locate_model(self.model))
        given = {key: self._value(key) for key in self.settings}
        if settings := given | dict(changes):
            document["set"] = settings
        return yaml.safe_dump(document, sort_keys=False, allow_unicode=True)

    def _value(self, key: str) -> object:
        stage_id, _, name = key.partition(".")
        if name == _SWITCH:
            return stage_id in self.plan.nodes
        return _plain(self._every_node[stage_id].values.get(name, self.settings[key]))

    def _check(self, changes: Mapping[str, object]) -> None:
        for key in changes:
            stage_id, _, name = key.partition(".")
            node = self._every_node.get(stage_id)
            if node is None or (name != _SWITCH and name not in _schemas(node)):
                raise GraphError(f"{self.plan.spec.name} has no parameter '{key}'")
            if name != _SWITCH and _names_a_file(_schemas(node)[name]):
                raise GraphError(f"{key} names a file, so only --set can change it")


def catalogue(given: Choice) -> dict[str, Choice]:
    """The command line's graph first, and then the shipped ones, by the names on the page."""
    name = given.plan.spec.name
    if name in shipped_graphs() and (given.model or given.settings):
        name += " (as given)"
    return {name: given} | {other: Choice(other) for other in shipped_graphs() if other != name}


def _schemas(node: Node) -> dict[str, Any]:
    return _properties(parameter_model(node.stage_type))


@cache
def _properties(model: type[pydantic.BaseModel]) -> dict[str, Any]:
    return dict(model.model_json_schema()["properties"])


def _names_a_file(schema: object) -> bool:
    """Whether a path is anywhere in the type. One could hide behind a reference, too."""
    return bool(re.search(r'"format": "[\w-]*path"|"\$ref":', json.dumps(schema)))


def _plain(value: object) -> object:
    if isinstance(value, Path):
        return str(value.absolute())
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value
