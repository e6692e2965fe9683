"""Naming a part of a recording as W3C Media Fragments do, such as `call.wav#t=1.5,3.2`.

The name goes wherever a path does, so nothing that handles a corpus needs to know of segments.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path

_NAME = re.compile(r"(?s)(.+)#t=(\d+\.?\d*)(?:,(\d+\.?\d*))?(?:&channel=([1-9]\d?))?")


@dataclass(frozen=True)
class Segment:
    """A stretch of a recording. With no `end_s` it runs to the end. Channels count from 1."""

    start_s: float = 0.0
    end_s: float | None = None
    channel: int | None = None

    def path_in(self, file: Path) -> Path:
        """The name of this stretch of a file."""
        times = (
            f"{t:f}".rstrip("0").rstrip(".") for t in (self.start_s, self.end_s) if t is not None
        )
        channel = f"&channel={self.channel}" if self.channel else ""
        return file.with_name(f"{file.name}#t={','.join(times)}{channel}")


def split_segment(path: str | Path) -> tuple[str | Path, Segment | None]:
    """The file, and the segment if the name gives one. A file with that whole name comes first."""
    name = _NAME.fullmatch(str(path))
    if name is None or os.path.lexists(path):
        return path, None
    file, start, end, channel = name.groups()
    return Path(file), Segment(
        float(start), float(end) if end else None, int(channel) if channel else None
    )
