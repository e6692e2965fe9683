"""Timing work on this processor, and the rate that it can reach at best."""

import os
import platform
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from time import process_time

import numpy as np

_MATRIX_SIZE = 768


def best_times(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each job's least CPU time in seconds. They take turns, so that a slow spell slows all."""
    times = np.empty((rounds, len(jobs)))
    for turn, number in np.ndindex(times.shape):
        began = process_time()
        jobs[number]()
        times[turn, number] = process_time() - began
    return [float(seconds) for seconds in times.min(axis=0)]


@cache
def peak_operations_per_s() -> float:
    """Float32 additions and multiplications on one core, as a large matrix product reaches."""
    matrix = np.ones((_MATRIX_SIZE, _MATRIX_SIZE), np.float32)
    return 2 * _MATRIX_SIZE**3 / best_times(lambda: matrix @ matrix, rounds=30)[0]


def description() -> str:
    """A sentence on the hardware and software."""
    facts = Path("/proc/cpuinfo")
    text = facts.read_text() if facts.exists() else ""
    named = re.search(r"model name\s*: (.*)", text)
    name = (named[1] if named else platform.machine()) + " with AVX-512" * ("avx512f" in text)
    return (
        f"Measured on {os.cpu_count()} cores of {name}, one of which peaks at\n"
        f"{peak_operations_per_s() / 1e9:.0f} GFLOP/s; {platform.system()}, "
        f"Python {platform.python_version()}, numpy {np.__version__}."
    )
