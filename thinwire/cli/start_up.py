"""Halving the time that a short command takes, most of which goes to loading libraries.

These settings reach the whole process, so they are for the command line and not for the API.
"""

import atexit
import gc
import sys
import threading
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

# These modules probe for large optional libraries as they load, for features that we do not use.
_NEEDLESS_FOR = {
    "streamz": ("dask", "distributed"),
    "numba": ("scipy",),
    "numba.np.arraymath": ("scipy", "scipy.linalg"),
}
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


class _Hidden(threading.local):
    names: tuple[str, ...] = ()


_hidden = _Hidden()


class _HidingLoader(SourceFileLoader):
    """Runs a module while the libraries that it does not need look absent to this thread."""

    def exec_module(self, module: ModuleType) -> None:
        before = _hidden.names
        _hidden.names += _NEEDLESS_FOR[module.__name__]
        try:
            super().exec_module(module)
        finally:
            _hidden.names = before


class NeedlessImports:
    """Makes a library look absent to the module that probes for it. Any other can import it."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        if name in _hidden.names:
            raise ModuleNotFoundError(f"{name} is left out for a quicker start", name=name)
        spec = PathFinder.find_spec(name, path) if name in _NEEDLESS_FOR else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _HidingLoader(name, spec.loader.path)
        return spec


def start_quickly() -> None:
    """Call this before anything heavy is imported."""
    sys.meta_path.insert(0, NeedlessImports())
    # Imports make many objects and no garbage, and an exit need not look for any.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
