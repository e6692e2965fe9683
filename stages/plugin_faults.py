"""Telling the author of a plug-in what their stage did wrong, and where."""

import sys
import traceback
from collections.abc import Iterable

import numpy as np

from thinwire.stages.errors import StageError, ThinwireError
from thinwire.stages.messages import Block, Format, Message


def check_output(messages: Iterable[object], declared: Format) -> None:
    """Raise `StageError` for output that would be lost, or would make a later stage fail."""
    for message in messages:
        if not isinstance(message, Message):
            raise StageError(f"it gave a bare {type(message).__name__}; wrap rows in Block(...)")
        if not isinstance(message, Block):
            continue
        data, row = np.asarray(message.data), () if declared.kind == "audio" else (declared.width,)
        if data.shape[1:] != row:
            raise StageError(
                f"it gave rows of shape {data.shape[1:]}, but its format is {declared}; "
                "return the right one from connect(), as with dataclasses.replace(source, width=N)"
            )
        if message.erased is not None and len(message.erased) != len(data):
            raise StageError(f"it gave {len(message.erased)} erasure flags for {len(data)} rows")
        # A log score of minus infinity only says that a state is impossible.
        if (
            data.dtype.kind == "f"
            and (np.isnan(data) if declared.kind == "scores" else ~np.isfinite(data)).any()
        ):
            raise StageError("its output holds NaN or infinity")


def describe_failure(error: Exception, module: str) -> str:
    """An exception in one line, with the last line of `module` that it passed through."""
    if isinstance(error, ThinwireError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    file = getattr(sys.modules.get(module), "__file__", None)
    own = [frame for frame in frames if frame.filename == file]
    where = f" ({own[-1].filename}:{own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"
