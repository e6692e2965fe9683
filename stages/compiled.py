"""Compiling inner loops with numba."""

import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from thinwire.stages.messages import Array

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
_CACHE_LINE_BYTES = 64


def compiled(function: F) -> F:
    """Compile on first use, and keep the result beside the source, or else in a user's folder.

    The first run waits for this. Array methods such as `max`, and `np.sort`, each take numba
    longer to compile than a whole loop does, so avoid them where a loop is as clear.
    """
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(**_OPTIONS)(function)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # Neither the package's folder nor the home folder can be written.
        if folder := _private_temporary_folder():
            numba.config.CACHE_DIR = folder
            with suppress(RuntimeError):
                dispatcher.enable_caching()
    dispatcher.compile = partial(_compile_despite_full_disk, dispatcher.compile)
    return cast(F, dispatcher)


def compiled_helper(function: F) -> F:
    """Compile a function that only compiled functions of the same module call.

    It gets no entry point for Python and no cache file of its own, so it compiles sooner.
    """
    return cast(F, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


def _compile_despite_full_disk(
    compile_for: Callable[[object], object], signature: object
) -> object:
    """numba holds the machine code before it writes its cache, so a second call only finds it."""
    try:
        return compile_for(signature)
    except OSError:
        return compile_for(signature)


def _private_temporary_folder() -> str | None:
    """A cache holds code that will run, so nobody else may be able to write to its folder."""
    if sys.platform == "win32":
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"thinwire-cache-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return str(folder) if private and stat.S_ISDIR(status.st_mode) else None


@contextmanager
def before_first_compilation(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once if, within this block, a function has to be compiled."""
    with event.install_listener("numba:compile", _FirstCompilation(tell)):
        yield


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[], None]) -> None:
        self._untold = [tell]

    def on_start(self, compilation: object) -> None:
        if self._untold:
            self._untold.pop()()

    def on_end(self, compilation: object) -> None:
        """Only the start matters."""


def cache_aligned(array: Array) -> Array:
    """A contiguous copy that begins on a cache line, so that no vector load straddles two."""
    memory = np.empty(array.nbytes + _CACHE_LINE_BYTES, np.uint8)
    aligned = memory[-memory.ctypes.data % _CACHE_LINE_BYTES :][: array.nbytes]
    copy = aligned.view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
