"""The graphs and models that come with Thinwire."""

import logging
import os
from functools import cache
from pathlib import Path

from thinwire.stages.errors import GraphError, ModelError, suggest
from thinwire.stages.files import expand_home

DEFAULT_GRAPH = "digits"
_FOLDER = Path(__file__).parent.parent


def shipped_graphs() -> dict[str, Path]:
    """Each shipped graph's file, by name."""
    return {path.stem: path for path in sorted(_FOLDER.glob("recipes/*.yaml"))}


def shipped_models() -> dict[str, Path]:
    """Each shipped model's file, by name."""
    return {path.stem: path for path in sorted(_FOLDER.glob("models/*.model"))}


def locate_graph(name: str | Path, folder: Path = Path()) -> Path:
    """The file of a shipped name, or of a path that starts from `folder`."""
    return _locate(name, folder, shipped_graphs(), "graph", GraphError)


def locate_model(name: str | Path, folder: Path = Path()) -> Path:
    """As `locate_graph`, for a model."""
    return _locate(name, folder, shipped_models(), "model", ModelError)


def _locate(
    name: str | Path, folder: Path, shipped: dict[str, Path], what: str, error: type[Exception]
) -> Path:
    path = folder / expand_home(name)
    if isinstance(name, str) and name in shipped:
        if os.path.isfile(path):  # noqa: PTH113 (pathlib raises on a long name)
            _warn_once(path.absolute(), what)
        return shipped[name]
    if name and os.path.exists(path):  # noqa: PTH110
        return path
    if path.suffix or len(Path(name).parts) > 1:
        hint = f"; the shipped one is plain '{path.stem}'" if path.stem in shipped else ""
        raise error(f"{path}: no such {what} file{hint}")
    raise error(f"no {what} called '{name}'; {suggest(str(name), shipped)}")


@cache
def _warn_once(hidden: Path, what: str) -> None:
    message = "'%s' is the shipped %s; for the file of that name, write ./%s"
    logging.getLogger(__name__).warning(message, hidden.name, what, hidden.name)
