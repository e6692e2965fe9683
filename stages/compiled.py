"""Compiling inner loops with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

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
    """Compile on first use, and keep the result beside the source or in the user's cache."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(F, numba.njit(**_OPTIONS)(function))


def cache_aligned(array: Array) -> Array:
    """A contiguous copy that begins on a cache line, so that no vector load straddles two."""
    memory = np.empty(array.nbytes + _CACHE_LINE_BYTES, np.uint8)
    aligned = memory[-memory.ctypes.data % _CACHE_LINE_BYTES :][: array.nbytes]
    copy = aligned.view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
