import subprocess
import sys

import pytest

from benchmarks.report import Figure, Race, tables
from tests.support.speech import CLIPS


def test_each_kind_of_finding_gets_a_table():
    race = Race("work", 100, ours_s=0.1, peer="peer", peer_s=0.19, floor_s=0.01)
    races, figures = tables([race, Figure("wait", 45.678, "ms")])
    cells = "work | 1,000x | peer, 526x | 1.90 | 10,000x | 10"
    assert races.splitlines()[2] == f"| {cells} |"
    assert figures.splitlines()[1:] == ["|---|---|", "| wait | 45.7 ms |"]


@pytest.fixture
def bench(tmp_path, pytestconfig):
    rows = [f"{clip},one,a" for clip in sorted((CLIPS / "one").iterdir())]
    for name in ("digits-test.csv", "strings-test.csv"):
        (tmp_path / name).write_text("\n".join(["path,text,speaker", *rows]))

    def run(*parts):
        command = [sys.executable, "-m", "benchmarks", tmp_path, *parts]
        return subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath)

    return run


def test_a_chosen_part_runs_alone(bench):
    done = bench("shares")
    assert done.returncode == 0, done.stderr
    assert "| `network` |" in done.stdout
    assert "peer" not in done.stdout


def test_an_unknown_part_is_named(bench):
    assert "no part 'speed'; choose from warping" in bench("speed").stderr
