"""Model files: a zip of `model.json` and `.npy` arrays. Reading one never runs code."""

from __future__ import annotations

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from thinwire.graphs.loading.old_formats import released_recipes, upgrade_model_index
from thinwire.stages.errors import ModelError
from thinwire.stages.files import atomic_write
from thinwire.stages.messages import Format
from thinwire.stages.stage import Learned, Stage

MODEL_VERSION = 1
MAX_UNPACKED_BYTES = 1 << 30
_INDEX = "model.json"


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """What one stage learnt, and the conditions under which it holds."""

    type: str
    source: dict[str, Any]
    fitted: dict[str, Any]
    arrays: Learned

    @classmethod
    def of(cls, stage: Stage, source: Format, arrays: Learned) -> Checkpoint:
        shape = {key: getattr(source, key) for key in ("kind", "rate_hz", "width", "energy")}
        fitted = {f.name: getattr(stage, f.name) for f in fields(stage) if f.metadata.get("fitted")}
        return cls(stage.name, shape, _as_stored(fitted), arrays)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the arrays' names, types, shapes and little-endian contents."""
        digest = hashlib.sha256()
        for name, array in sorted(self.arrays.items()):
            little = array.astype(array.dtype.newbyteorder("<"))
            digest.update(json.dumps([name, little.dtype.str, little.shape]).encode())
            digest.update(little.tobytes())
        return digest.hexdigest()

    def misfit(self, stage: Stage, source: Format) -> str | None:
        """Why this checkpoint is of no use to the stage, if so."""
        needed = Checkpoint.of(stage, source, {})
        if needed.type != self.type:
            return f"it was trained as a '{self.type}' stage"
        # The width of a codec's frames follows its bit rate, and one decoder reads every rate.
        any_width = {"width": None} if source.kind == "codes" and source.inner else {}
        if needed.source | any_width != self.source | any_width:
            return f"it was trained on {Format(**self.source)}, and gets {source}"
        # A parameter that is newer than the checkpoint was at its default then.
        defaults = _as_stored({f.name: f.default for f in fields(stage) if f.name in needed.fitted})
        for name, value in (defaults | self.fitted).items():
            if needed.fitted.get(name, value) != value:
                return f"it was trained with {name}={value}, not {needed.fitted[name]}"
        return None


def _as_stored(values: dict[str, Any]) -> dict[str, Any]:
    return dict(json.loads(json.dumps(values, default=str)))


@dataclass(frozen=True, eq=False)
class Model:
    """The checkpoints of a graph's learning stages, by stage id."""

    checkpoints: Mapping[str, Checkpoint] = field(default_factory=dict)
    graph: str = ""
    """The name of the graph that it was trained with."""
    speakers: tuple[str, ...] = ()
    """Who spoke the training recordings, so that a test on them can be flagged."""
    path: Path | None = None
    """The file that it was read from."""
    recipes: Mapping[str, str] = field(default_factory=dict)
    """The text of each shipped graph that it was trained with."""

    def save(self, path: str | Path) -> None:
        """Write the model; the same model always gives the same bytes."""
        stages = {
            stage_id: {
                "type": c.type,
                "source": c.source,
                "fitted": c.fitted,
                "arrays": sorted(c.arrays),
            }
            for stage_id, c in self.checkpoints.items()
        }
        index = {"format": "thinwire-model", "version": MODEL_VERSION, "graph": self.graph}
        index |= {"stages": stages, "speakers": self.speakers}
        if self.recipes != released_recipes():  # A reader assumes those where the file has none.
            index["recipes"] = dict(self.recipes)
        members = {_INDEX: json.dumps(index).encode()}
        for stage_id, checkpoint in self.checkpoints.items():
            for name, array in checkpoint.arrays.items():
                np.save(buffer := io.BytesIO(), array, allow_pickle=False)
                members[f"{stage_id}/{name}.npy"] = buffer.getvalue()
        with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def read_model(path: Path) -> Model:
    """Read a model file, or say what is wrong with it."""
    try:
        with zipfile.ZipFile(path) as archive:
            return _unpack(archive, path)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ModelError(f"{path}: cannot read: {error.strerror}") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        AttributeError,
        EOFError,
        LookupError,
        MemoryError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise ModelError(f"{path}: damaged, or not a Thinwire model ({error})") from error


def _unpack(archive: zipfile.ZipFile, path: Path) -> Model:
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise ModelError(f"{path}: damaged, or it unpacks to more than the limit of 1 GiB")
    index = json.loads(archive.read(_INDEX))
    if index["format"] != "thinwire-model":
        raise ValueError("another format")
    if index["version"] > MODEL_VERSION:
        raise ModelError(
            f"{path}: model version {index['version']} needs a newer Thinwire; "
            f"this one reads version {MODEL_VERSION}"
        )
    index, checkpoints = upgrade_model_index(index), {}
    for stage_id, entry in index["stages"].items():
        arrays = {
            name: np.load(io.BytesIO(archive.read(f"{stage_id}/{name}.npy")), allow_pickle=False)
            for name in entry["arrays"]
        }
        if any(a.dtype.kind == "f" and np.isnan(a).any() for a in arrays.values()):
            raise ValueError(f"'{stage_id}' holds NaN")
        checkpoints[stage_id] = Checkpoint(
            entry["type"], entry["source"], dict(entry["fitted"]), arrays
        )
    recipes = {name: str(text) for name, text in index["recipes"].items()}
    return Model(checkpoints, str(index["graph"]), tuple(index["speakers"]), path, recipes)
