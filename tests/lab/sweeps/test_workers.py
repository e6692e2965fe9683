"""Sweeps on real processes, some of which are killed."""

import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from tests.support.commands import THINWIRE
from tests.support.lab_bench import PLUGIN, wait_until
from thinwire.lab.sweeps import workers
from thinwire.lab.sweeps.folds import prepare
from thinwire.lab.sweeps.store import Store
from thinwire.lab.sweeps.sweep import Sweep
from thinwire.stages.errors import LinkError

EXPERIMENT = """
    graph: linked.yaml
    train: {manifest: clips.csv, not_speakers: slt}
    test: {manifest: clips.csv, prepend: [noise]}
    grid:
      nearest_outline.points: [4, 8]
      test.channel.loss: [0, 0.5]
"""


@pytest.fixture
def start(bench):
    """Starts processes in which the first training with 8 points hangs, and ends them."""
    started = []

    def start(*command, **options):
        environment = os.environ | {
            "STALL_MARKER": str(bench.folder / "stalled"),
            "DASK_TEMPORARY_DIRECTORY": str(bench.folder),
        }
        options |= {"stdout": subprocess.PIPE, "text": True, "start_new_session": True}
        started.append(subprocess.Popen(list(map(str, command)), env=environment, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def start_sweep(bench, start, *options):
    path, out = bench.experiment(EXPERIMENT), bench.folder / "out"
    command = *THINWIRE, "sweep", path, "-o", out, "--plugin", PLUGIN, *options
    sweep = start(*command, stderr=subprocess.PIPE)
    marker = bench.folder / "stalled"
    wait_until(lambda: marker.is_symlink() or sweep.poll() is not None)
    assert marker.is_symlink(), sweep.stderr.read()
    return sweep, int(marker.readlink().name)


def run_here(bench, cache):
    sweep = Sweep(prepare(bench.folder / "experiment.yaml")[1], Store(bench.folder / cache))
    return dict(sweep.run()), (sweep.stages_trained, sweep.tests_run)


def start_cluster(start, size):
    pytest.importorskip("distributed")
    node = sys.executable, "-m", "tests.support.lab_cluster"
    scheduler = start(*node)
    url = scheduler.stdout.readline().strip()
    members = [start(*node, url) for _ in range(size)]
    for worker in members:
        assert worker.stdout.readline().startswith("tcp://127.0.0.1:")
    return url, scheduler, {worker.pid: worker for worker in members}


def test_a_lost_scheduler_ends_the_sweep_with_one_line(bench, start):
    url, scheduler, _ = start_cluster(start, 1)
    sweep, _ = start_sweep(bench, start, "--scheduler", url)
    scheduler.kill()
    _, log = sweep.communicate()
    assert sweep.returncode == 1
    assert "Traceback" not in log
    assert log.endswith("run the sweep again to resume\n")


def test_a_cluster_that_loses_a_worker_gives_the_local_results(bench, start):
    url, scheduler, pair = start_cluster(start, 2)
    for pid in (scheduler.pid, *pair):
        ports = [c.laddr.ip for c in psutil.Process(pid).net_connections() if c.status == "LISTEN"]
        assert ports == ["127.0.0.1"]

    sweep, stalled = start_sweep(bench, start, "--scheduler", url)
    pair[stalled].kill()
    table, log = sweep.communicate()
    assert sweep.returncode == 0, log
    assert "stages trained: 3, tests run: 4" in log
    assert "| nearest_outline.points | 0 | 0.5 |" in table
    assert run_here(bench, "out/cache") == (run_here(bench, "fresh")[0], (0, 0))


@pytest.mark.parametrize("blow", ["interrupt", "kill the sweep", "kill a worker"])
def test_a_local_sweep_that_is_stopped_leaves_no_process_and_resumes(bench, start, blow):
    sweep, stalled = start_sweep(bench, start, "--jobs", "2")
    wait_until(lambda: len(list(bench.folder.glob("out/cache/*.json"))) == 2)
    children = {child.pid: child for child in psutil.Process(sweep.pid).children()}
    if blow == "interrupt":
        os.killpg(sweep.pid, signal.SIGINT)  # as a terminal does
    else:
        (sweep if blow == "kill the sweep" else children[stalled]).kill()
    _, log = sweep.communicate()  # this ends only when every child has closed the pipe
    assert sweep.returncode != 0
    assert "Traceback" not in log
    assert ("a worker process died" in log) == (blow == "kill a worker")
    assert run_here(bench, "out/cache") == (run_here(bench, "fresh")[0], (1, 2))


def test_an_absent_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_S", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(LinkError, match=f"no Dask scheduler at '{url}'"):
            workers.cluster_workers(url).__enter__()
