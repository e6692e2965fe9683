import os
import subprocess
import sys

from tests.support.commands import THINWIRE, thinwire
from tests.support.speech import CLIPS


def test_check_draws_a_good_graph():
    drawing = thinwire("check", "thesis", "--set", "channel.loss=0.1").stdout
    assert "-> codes of 8 bits at 50/s" in drawing
    assert drawing.endswith("No mistakes.\n")


def test_check_gives_a_line_for_each_mistake(tmp_path):
    (tmp_path / "g.yaml").write_text(
        "version: 1\nparts:\n  p:\n    - framr\n    - plp: {order: x}\n"
    )
    done = thinwire("check", "g.yaml", status=1, cwd=tmp_path)
    assert (done.stdout, [line[:16] for line in done.stderr.splitlines()]) == (
        "",
        ["error: g.yaml:4:", "error: g.yaml:5:"],
    )


def test_stages_lists_another_package_s_stage(tmp_path):
    (tmp_path / "echoes.py").write_text(
        'import thinwire\nclass Echo(thinwire.Stage, name="echo"):\n    "Say it again."\n'
    )
    (info := tmp_path / "echoes-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: echoes\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[thinwire.stages]\necho = echoes\n")
    path = os.pathsep.join([os.environ["PYTHONPATH"], str(tmp_path)])
    listing = subprocess.check_output([*THINWIRE, "stages"], env=os.environ | {"PYTHONPATH": path})
    assert b"Plug-ins\n  echo               Say it again.\n" in listing


def test_a_broken_plug_in_is_named(tmp_path):
    (tmp_path / "bad.py").write_text("1 / 0")
    done = thinwire("stages", "--plugin", "bad.py", status=1, cwd=tmp_path)
    assert done.stderr.startswith("error: bad.py: the plug-in failed: ZeroDivisionError")


def test_train_refuses_an_impossible_output_before_it_works(tmp_path):
    done = thinwire("train", CLIPS, "--graph", "thesis", "-o", tmp_path / "gone/m", status=1)
    assert len(done.stderr.splitlines()) == 1
    assert "its folder is missing" in done.stderr


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "thinwire", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in loaded
    assert loaded.isdisjoint({"numba", "numpy", "pydantic", "scipy", "streamz", "zmq"})
