"""The JSON Schema of graph files, by which editors complete and check them."""

from typing import Any

from thinwire.graphs.describe import summary
from thinwire.graphs.loading.codec_files import shipped_codecs
from thinwire.graphs.loading.parse import NAME_PATTERN
from thinwire.graphs.loading.spec import GRAPH_VERSION, MAX_STAGES, Recipe
from thinwire.stages.parameters import parameter_model
from thinwire.stages.registry import all_stages
from thinwire.stages.stage import Stage

Schema = dict[str, Any]

_TEXT: Schema = {"type": "string"}
_STAGE_LIST: Schema = {"type": "array", "items": {"$ref": "#/$defs/stage"}, "maxItems": MAX_STAGES}
_COMMON_KEYS: Schema = {
    "id": {"type": "string", "pattern": f"^{NAME_PATTERN}$", "description": "Default: the type."},
    "input": {"type": ["string", "array"], "description": "Default: the stage listed before."},
    "enabled": {"type": "boolean", "description": "If false, the stage is skipped."},
}


def graph_schema() -> Schema:
    """The schema for every stage that is installed or loaded."""
    stages = all_stages()
    with_keys = _closed({name: _stage_schema(stage) for name, stage in stages.items()})
    recipe = _properties(Recipe.model_json_schema())
    recipe["vary"]["additionalProperties"] = {"type": "array"}
    file = _closed({"file": _TEXT}) | {"required": ["file"]}
    top = {
        "version": {"const": GRAPH_VERSION},
        "extends": _TEXT | {"description": "A shipped graph or a file to start from."},
        "model": {"type": ["string", "null"], "description": "A shipped model or a file."},
        "parts": {"type": "object", "additionalProperties": _STAGE_LIST},
        "set": {"type": "object", "propertyNames": {"pattern": rf"^{NAME_PATTERN}\.\w+$"}},
        "source": {"anyOf": [{"enum": ["stdin", "microphone"]}, file]},
        "sink": {"anyOf": [{"const": "stdout"}, file]},
        "transports": {"type": "object", "additionalProperties": _TEXT},
        "training": _closed(recipe | {"augment": _STAGE_LIST}) | {"type": ["object", "null"]},
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Thinwire graph",
        **_closed(top),
        "required": ["version"],
        "$defs": {
            "stage": {
                "anyOf": [
                    {"enum": list(stages)},
                    with_keys | {"minProperties": 1, "maxProperties": 1},
                    _closed({"codec": {"enum": list(shipped_codecs())}}) | {"required": ["codec"]},
                ]
            },
            **_COMMON_KEYS,
        },
    }


def _stage_schema(stage_type: type[Stage]) -> Schema:
    own = _properties(parameter_model(stage_type).model_json_schema())
    common = {key: {"$ref": f"#/$defs/{key}"} for key in _COMMON_KEYS}
    return _closed(own | common) | {"type": ["object", "null"], "description": summary(stage_type)}


def _properties(schema: Schema) -> Schema:
    return {
        name: {key: value for key, value in item.items() if key != "title"}
        for name, item in schema["properties"].items()
    }


def _closed(properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}
