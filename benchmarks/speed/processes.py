"""The `thinwire` command as a child process."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from thinwire import ThinwireError

_THINWIRE = (sys.executable, "-m", "thinwire")
_METER = (sys.executable, "-I", Path(__file__).with_name("meter.py"))
_READY = "listening on "


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def run(*arguments: str | Path, folder: Path | None = None, under: Sequence[str] = ()) -> Cost:
    """What a command takes, perhaps `under` another. A copy of the package in `folder` is used."""
    command = [*under, *_METER, *_THINWIRE, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder)
    if done.returncode:
        raise ThinwireError(f"'thinwire {arguments[0]}' failed: {done.stderr.strip()}")
    wall_s, cpu_s, peak_bytes = map(float, done.stdout.split())
    return Cost(wall_s, cpu_s, peak_bytes / 1e6)


@contextmanager
def serving(*options: str | Path) -> Iterator[tuple[str, int]]:
    """A server on loopback: its URL and its process id."""
    command = [*_THINWIRE, "serve", "--bind", "tcp://127.0.0.1:0", *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            line = server.stderr.readline().strip() if server.stderr else ""
            if not line.startswith(_READY):
                raise ThinwireError(f"'thinwire serve' failed: {line}")
            yield line.removeprefix(_READY), server.pid
        finally:
            server.kill()
