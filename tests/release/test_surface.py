"""Every name that a release offered is still there and compatible. Additions pass."""

import inspect
import json
import re
from operator import attrgetter

import pytest

import thinwire
from tests.release.public import each_release, run, run_each

pytestmark = each_release


@pytest.fixture
def released(release):
    return json.loads((release / "surface.json").read_text())


def signature_of(name):
    """Each parameter's name, kind and default, the last None if the parameter is required."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(attrgetter(name)(thinwire)).parameters.values()
    ]


def flags_of(commands):
    pages = run_each([[*command.split()[1:], "--help"] for command in commands])
    columns = [
        re.findall(r"^  (-[\w-]+(?:(?:,| /) -[\w-]+)*)", page, re.MULTILINE) for page in pages
    ]
    flags = [sorted(re.findall(r"-[\w-]+", " ".join(column))) for column in columns]
    return dict(zip(commands, flags, strict=True))


def stage_ids_of(graphs):
    drawings = run_each([["check", graph] for graph in graphs])
    ids = [re.findall(r"^ +(\S+) +->", drawing, re.MULTILINE) for drawing in drawings]
    return dict(zip(graphs, ids, strict=True))


def stage_parameters():
    """By stage and parameter, the values that may be chosen. Most parameters list none."""
    schema = json.loads(run("stages", "--schema"))
    _, with_parameters = schema["$defs"]["stage"]["anyOf"][:2]
    stages = with_parameters["properties"]
    return {
        stage: {name: _choices(value) for name, value in entry["properties"].items()}
        for stage, entry in stages.items()
    }


def _choices(schema):
    nested = [choice for option in schema.get("anyOf", ()) for choice in _choices(option)]
    return [*schema.get("enum", ()), *nested]


def missing(released, present):
    """The released items, listed by owner, that the same owner now lacks."""
    return [
        f"{owner}: {item}"
        for owner, items in released.items()
        for item in items
        if item not in present[owner]
    ]


def test_api_names(released):
    assert set(released["names"]) <= set(thinwire.__all__)
    for name in [*released["names"], *released["attributes"]]:
        attrgetter(name)(thinwire)
    assert issubclass(thinwire.FormatError, thinwire.ThinwireError)
    assert issubclass(thinwire.Learner, thinwire.Stage)


def test_api_signatures_accept_every_released_call(released):
    for name, before in released["signatures"].items():
        now = signature_of(name)
        places = {parameter: place for place, (parameter, _, _) in enumerate(now)}
        for place, (parameter, kind, default) in enumerate(before):
            where = f"{name}({parameter})"
            assert parameter in places, where
            _, kind_now, default_now = now[places.pop(parameter)]
            assert kind_now in (kind, "POSITIONAL_OR_KEYWORD"), where
            assert kind == "KEYWORD_ONLY" or now[place][0] == parameter, f"{where} has moved"
            assert default in (None, default_now), f"{where} has another default"
        for parameter, kind, default in (now[place] for place in places.values()):
            assert default or kind.startswith("VAR_"), f"{name}({parameter}) is new and required"


def test_commands_and_their_flags(released):
    assert not missing(released["commands"], flags_of(released["commands"]))


def test_stages_their_parameters_and_their_choices(released):
    present = stage_parameters()
    assert not released["stages"].keys() - present.keys()
    assert not missing(released["stages"], present)
    for stage, parameters in released["stages"].items():
        assert not missing(parameters, present[stage]), stage


def test_shipped_graphs_and_their_stage_ids(released):
    assert not missing(released["graphs"], stage_ids_of(released["graphs"]))
