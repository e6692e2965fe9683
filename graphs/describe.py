"""Describing stages and graphs in words, for the command line and the stage reference."""

import inspect
import typing
from collections.abc import Iterator
from dataclasses import MISSING, Field, fields
from pathlib import Path
from typing import Any, Literal, NamedTuple

from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.registry import all_stages
from thinwire.stages.stage import Learner, Stage

_TYPE_NAMES = {bool: "true, false", int: "integer", float: "number", str: "text", Path: "path"}
_FOLDER_TITLES = {
    "audio": "Audio",
    "frontend": "Front end",
    "codec": "Codec",
    "channel": "Channel",
    "recognition": "Recognition",
}


class ParameterRow(NamedTuple):
    """A parameter, as the manual shows it."""

    name: str
    default: str
    values: str
    meaning: str


def summary(stage_type: type[Stage]) -> str:
    """The first line of a stage's description."""
    return description(stage_type).split("\n")[0]


def description(stage_type: type[Stage]) -> str:
    """A stage's docstring, and what it reads."""
    learns = " It learns, so it needs a model." if issubclass(stage_type, Learner) else ""
    reads = " or ".join(stage_type.reads) or "anything"
    return f"{inspect.getdoc(stage_type)}\n\nReads {reads}.{learns}"


def parameter_rows(stage_type: type[Stage]) -> list[ParameterRow]:
    """A row for each of a stage's parameters."""
    hints = typing.get_type_hints(stage_type)
    return [
        ParameterRow(
            field.name,
            _value(field.default),
            _allowed(hints[field.name]) + _range(field),
            _meaning(field),
        )
        for field in fields(stage_type)
    ]


def stages_by_topic() -> dict[str, list[type[Stage]]]:
    """All stages, in the order of the signal, with plug-ins last."""
    topics: dict[str, list[type[Stage]]] = {t: [] for t in (*_FOLDER_TITLES.values(), "Plug-ins")}
    for stage_type in all_stages().values():
        folder = stage_type.__module__.removeprefix("thinwire.stages.").partition(".")[0]
        topics[_FOLDER_TITLES.get(folder, "Plug-ins")].append(stage_type)
    return {title: stages for title, stages in topics.items() if stages}


def stage_reference() -> Iterator[str]:
    """The lines of a Markdown page on every stage."""
    yield "# Stage reference\n"
    yield "Generated from the code by `make docs`. `thinwire stages NAME` prints the same."
    yield "Every stage also takes `id`, `input` and `enabled`; see [graph files](graph-files.md).\n"
    topics = stages_by_topic()
    for title, stages in topics.items():
        yield f"- {title}: " + ", ".join(f"[{s.name}](#{s.name})" for s in stages)
    for title, stages in topics.items():
        yield f"\n## {title}"
        for stage_type in stages:
            yield f"\n### {stage_type.name}\n\n{description(stage_type)}"
            if rows := parameter_rows(stage_type):
                yield "\n| parameter | default | values | meaning |\n|---|---|---|---|"
            for name, *cells in rows:
                yield f"| `{name}` | " + " | ".join(c.replace("|", "\\|") for c in cells) + " |"


def drawing(plan: Plan) -> Iterator[str]:
    """The lines of an outline of a graph, with what each stage emits."""
    width = max(map(len, plan.nodes), default=0)
    before = "source"
    for part in plan.parts:
        transport = plan.spec.transports.get(part)
        yield f"{part} (over {transport})" if transport else part
        for node in (node for node in plan.nodes.values() if node.part == part):
            branch = "" if node.inputs == (before,) else f", from {' and '.join(node.inputs)}"
            yield f"  {node.id:{width}}  -> {plan.format_of(node.id)}{branch}"
            before = node.id


def _value(value: object) -> str:
    if value is MISSING:
        return "required"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    if value is None:
        return "unset"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def _allowed(hint: Any) -> str:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        return ", ".join(map(str, arguments))
    if origin is tuple:
        return f"list of {_allowed(arguments[0])}"
    if origin is typing.Annotated:
        return _allowed(arguments[0])
    if arguments:
        return " or ".join(_allowed(item) for item in arguments if item is not type(None))
    return _TYPE_NAMES.get(hint, getattr(hint, "__name__", str(hint)))


def _range(field: Field[Any]) -> str:
    low, high = field.metadata.get("low"), field.metadata.get("high")
    if high is None:
        return "" if low is None else f" from {low:g}"
    return f" up to {high:g}" if low is None else f" {low:g} to {high:g}"


def _meaning(field: Field[Any]) -> str:
    doc = str(field.metadata.get("doc", ""))
    return f"{doc} Fixed by the model." if field.metadata.get("fitted") else doc


if __name__ == "__main__":
    print(*stage_reference(), sep="\n")
