"""How long the command takes to start, by the wall clock."""

import compileall
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import thinwire
from benchmarks.report import Figure
from benchmarks.speech import recordings_of
from benchmarks.speed.processes import Cost, run

_RUNS = 5
_GIVE_UP_WRITING_ANYWHERE = ("setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override")


def measure(corpus: Path) -> Iterator[Figure]:
    clip = recordings_of(corpus)[0].path.resolve()
    yield _timed("`thinwire --help`", [run("--help") for _ in range(_RUNS)])
    warm = [run("recognize", clip) for _ in range(_RUNS)]
    yield _timed("`recognize` of one short file, warm", warm)
    with TemporaryDirectory() as scratch:
        folder = _read_only_install(Path(scratch, "site"))
        under = ["env", "-u", "NUMBA_CACHE_DIR", f"XDG_CACHE_HOME={scratch}/cache"]
        if os.geteuid() == 0:
            under += _GIVE_UP_WRITING_ANYWHERE
        first, *later = (
            run("recognize", clip, folder=folder, under=under) for _ in range(1 + _RUNS)
        )
        if not any(Path(scratch, "cache").rglob("*.nbi")):
            raise thinwire.ThinwireError("the read-only install left nothing in the user's cache")
    yield _timed("the same from a read-only install", later)
    yield _timed("the first run there, which compiles", [first])


def _timed(what: str, costs: Sequence[Cost]) -> Figure:
    cpu_s = median(cost.cpu_s for cost in costs)
    return Figure(f"{what} ({cpu_s:.2f} s of CPU)", median(c.wall_s for c in costs), "s")


def _read_only_install(folder: Path) -> Path:
    """A copy of the package as pip would leave it: with bytecode, but no machine code."""
    package = Path(thinwire.__file__).parent
    shutil.copytree(package, folder / "thinwire", ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)
    for path in folder.rglob("*"):
        path.chmod(0o555)
    return folder
