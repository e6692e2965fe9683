"""Resolving a graph's entries into nodes: real stage types, checked values, inputs, order.

An entry with no `input` reads the one before it. Each part is sorted so that a stage comes after
its inputs, and may read nothing from outside but the output of the part before. A stage that is
switched off is left out, and whatever read it reads its first input instead.
"""

import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import pydantic

from thinwire.graphs.loading.problems import Place, Problems
from thinwire.graphs.loading.spec import SOURCE, StageSpec
from thinwire.stages.errors import ParameterError, suggest
from thinwire.stages.files import expand_home
from thinwire.stages.parameters import parameter_model, validate
from thinwire.stages.registry import all_stages, find_stage
from thinwire.stages.stage import Stage


class _Switch(pydantic.BaseModel):
    enabled: bool = True


@dataclass(frozen=True, eq=False)
class Node:
    """A stage's place in a graph."""

    id: str
    part: str
    place: Place
    inputs: tuple[str, ...]
    stage_type: type[Stage]
    """Plain `Stage` if the entry has a mistake."""
    values: Mapping[str, Any]
    """Every parameter, defaults included."""
    places: Mapping[str, Place]
    """Where each parameter that was given was given."""


def wire(specs: Sequence[StageSpec], problems: Problems) -> dict[str, Node]:
    """The enabled stages by id, each after its inputs. A part's last node is its output."""
    entries: dict[str, StageSpec] = {}
    before = SOURCE
    for spec in specs:
        if spec.id in entries or spec.id == SOURCE:
            part = entries.get(spec.id, spec).part
            taken = "taken" if part == spec.part else f"taken in part '{part}'"
            problems.add(spec.place, f"the id '{spec.id}' is {taken}; give this stage its own 'id'")
        else:
            entries[spec.id] = replace(spec, inputs=spec.inputs or (before,))
            before = spec.id
    ordered, feed = [], SOURCE
    for part in dict.fromkeys(spec.part for spec in entries.values()):
        members = {spec.id: spec for spec in entries.values() if spec.part == part}
        ordered += _in_order(members, feed, problems)
        feed = list(members)[-1]

    nodes: dict[str, Node] = {}
    bypass: dict[str, str] = {}
    for spec in ordered:
        inputs = tuple(bypass.get(name, name) for name in spec.inputs)
        if _is_enabled(spec, problems):
            places = {name: setting.place for name, setting in spec.settings.items()}
            nodes[spec.id] = Node(
                spec.id, spec.part, spec.place, inputs, *_resolve(spec, problems), places
            )
        else:
            bypass[spec.id] = inputs[0]
    return nodes


def _in_order(members: dict[str, StageSpec], feed: str, problems: Problems) -> list[StageSpec]:
    """One part's entries, each after its inputs. Only `feed` comes in from outside."""
    for spec in members.values():
        for name in spec.inputs:
            if name not in members and name != feed:
                why = f"{spec.id}: part '{spec.part}' has no input '{name}'"
                problems.add(spec.place, f"{why}; {suggest(name, [feed, *members])}")
    needs = {spec.id: [i for i in spec.inputs if i in members] for spec in members.values()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = error.args[1]
        why = f"cycle: {' -> '.join(cycle)}; change the 'input' of one of these"
        problems.add(members[cycle[0]].place, why)
        return list(members.values())
    used = {name for inputs in needs.values() for name in inputs}
    for spec in list(members.values())[:-1]:
        if spec.id not in used:
            why = f"{spec.id}: nothing reads it; make it an 'input', or list it last in its part"
            problems.add(spec.place, why)
    return [members[name] for name in order]


def _is_enabled(spec: StageSpec, problems: Problems) -> bool:
    if (setting := spec.settings.get("enabled")) is None:
        return True
    try:
        return bool(validate(_Switch, {"enabled": setting.value})["enabled"])
    except ParameterError as error:
        problems.add(setting.place, f"{spec.id}.{error}")
        return True


def _resolve(spec: StageSpec, problems: Problems) -> tuple[type[Stage], dict[str, Any]]:
    stage_type = find_stage(spec.type)
    if stage_type is None:
        hint = f"{suggest(spec.type, all_stages())} (a stage of your own needs --plugin FILE.py)"
        problems.add(spec.place, f"unknown stage '{spec.type}'; {hint}")
        return Stage, {}
    given = {name: setting.value for name, setting in spec.settings.items() if name != "enabled"}
    for name in _replaced(spec, stage_type):
        del given[name]
    model = parameter_model(stage_type)
    for name, field in model.model_fields.items():
        if given.get(name, ()) is None and typing.get_origin(field.annotation) is tuple:
            given[name] = ()
    try:
        values = validate(model, given)
    except ParameterError as error:
        for name, why in error.problems.items():
            place = spec.settings[name].place if name in given else spec.place
            empty = name in model.model_fields and given.get(name) is None
            problems.add(place, f"{spec.id}.{name}: {'needs a value' if empty else why}")
        return Stage, {}
    for name in given:
        if isinstance(values[name], Path):
            values[name] = spec.settings[name].folder / expand_home(values[name])
    return stage_type, values


def _replaced(spec: StageSpec, stage_type: type[Stage]) -> set[str]:
    """The parameters in the stage's own entry that one set elsewhere declares it `replaces`."""
    own = {name for name, setting in spec.settings.items() if setting.place.file == spec.place.file}
    later = {name for name, setting in spec.settings.items() if setting.value is not None} - own
    return own & {
        field.metadata.get("replaces") for field in fields(stage_type) if field.name in later
    }
