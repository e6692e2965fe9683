"""A stage's parameters: one declaration gives validation, documentation and the schema."""

import dataclasses
import typing
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar

import pydantic

from thinwire.stages.errors import ParameterError, suggest

T = TypeVar("T")


def param(
    default: T,
    doc: str,
    *,
    low: float | None = None,
    high: float | None = None,
    fitted: bool = False,
    identifies_codec: bool = True,
    replaces: str | None = None,
) -> T:
    """Declare a parameter, with its inclusive range if it is a number.

    A `fitted` parameter shapes what the stage learns, so a model only fits the value that it
    was trained with. In a codec's stage, clear `identifies_codec` if the parameter cannot change
    what the bits mean, as when it only steers training. `replaces` names a parameter whose
    value in a graph file is dropped when this one is set from outside that file.
    """
    metadata = {"doc": doc, "low": low, "high": high, "fitted": fitted}
    metadata |= {"identifies_codec": identifies_codec, "replaces": replaces}
    return dataclasses.field(default=default, metadata=metadata)


def training_param(
    default: T, doc: str, *, low: float | None = None, high: float | None = None
) -> T:
    """Declare a parameter that only `fit` reads."""
    return param(default, f"Training: {doc}", low=low, high=high, identifies_codec=False)


def parameter_model(stage_type: type) -> type[pydantic.BaseModel]:
    """The pydantic model of a stage's parameters; `model_json_schema()` describes them."""
    return _build_model(stage_type)


@cache
def _build_model(stage_type: type) -> type[pydantic.BaseModel]:
    hints = typing.get_type_hints(stage_type)
    fields: dict[str, Any] = {
        field.name: (
            hints[field.name],
            pydantic.Field(
                ... if field.default is dataclasses.MISSING else field.default,
                description=field.metadata.get("doc"),
                ge=field.metadata.get("low"),
                le=field.metadata.get("high"),
            ),
        )
        for field in dataclasses.fields(stage_type)
    }
    config = pydantic.ConfigDict(extra="forbid", allow_inf_nan=False)
    return pydantic.create_model(stage_type.__name__, __config__=config, **fields)


def validate(model: type[pydantic.BaseModel], values: Mapping[str, object]) -> dict[str, Any]:
    """Convert values to their declared types, or report every one that is wrong."""
    given = dict(values)
    for name, field in model.model_fields.items():
        text = given.get(name)
        if isinstance(text, str) and typing.get_origin(field.annotation) is tuple:
            given[name] = [item.strip() for item in text.split(",") if item.strip()]
    try:
        return dict(model.model_validate(given))
    except pydantic.ValidationError as error:
        problems = {}
        for item in error.errors():
            name = str(item["loc"][0])
            if item["type"] == "extra_forbidden":
                problems[name] = f"unknown key; {suggest(name, model.model_fields)}"
            elif item["type"] == "missing":
                problems[name] = "needs a value"
            else:
                wanted = item["msg"].removeprefix("Input ").split(", unable")[0]
                problems[name] = f"{wanted}, not {item['input']!r:.60}"
        raise ParameterError(problems) from None
