"""ITU-T G.192 error pattern files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thinwire.stages.errors import InputError
from thinwire.stages.files import read_bytes

_MAX_BYTES = 1 << 27
_WORDS = {"erasures": (0x6B21, 0x6B20), "bit errors": (0x007F, 0x0081)}  # good, bad


@dataclass(frozen=True)
class Pattern:
    """The failures in a recorded stretch of a link."""

    kind: str
    """Either "erasures" or "bit errors"."""
    positions: list[int]
    length: int


def read_pattern(path: Path) -> Pattern:
    """A file of 16-bit words in either byte order, or of their low bytes alone."""
    raw = read_bytes(path, _MAX_BYTES)
    for word_type, mask in (("<u2", 0xFFFF), (">u2", 0xFFFF), ("u1", 0xFF)):
        if not raw or len(raw) % np.dtype(word_type).itemsize:
            continue
        words = np.frombuffer(raw, word_type)
        for kind, (good, bad) in _WORDS.items():
            failed = words == bad & mask
            if (failed | (words == good & mask)).all():
                return Pattern(kind, np.flatnonzero(failed).tolist(), len(words))
    raise InputError(
        f"{path}: not a G.192 error pattern, which holds only the words 0x6B21 and 0x6B20 "
        "(erasures) or 0x007F and 0x0081 (bit errors)"
    )
