"""Halving the time that a short command takes, most of which goes to loading libraries.

These settings reach the whole process, so they are for the command line and not for the API.
"""

import atexit
import gc
import sys
import traceback

# These probe for a large optional library as they load, for features that Thinwire does not use.
_NEEDLESS_FOR = {
    "dask": ("streamz",),
    "distributed": ("streamz",),
    "scipy": ("numba", "numba.np.arraymath"),
    "scipy.linalg": ("numba.np.arraymath",),
}
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


class NeedlessImports:
    """Makes a library look absent to the module that probes for it. Any other can import it."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in _NEEDLESS_FOR and _is_loading(_NEEDLESS_FOR[name]):
            raise ModuleNotFoundError(f"{name} is left out for a quicker start", name=name)


def start_quickly() -> None:
    """Call this before anything heavy is imported."""
    sys.meta_path.insert(0, NeedlessImports())
    # Imports make many objects and no garbage, and an exit need not look for any.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _is_loading(modules: tuple[str, ...]) -> bool:
    return any(
        frame.f_code.co_name == "<module>" and frame.f_globals.get("__name__") in modules
        for frame, _ in traceback.walk_stack(None)
    )
