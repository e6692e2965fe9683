import os
import subprocess
import sys

KERNELS = """
from thinwire.stages.compiled import compiled

@compiled
def double(value):
    return 2 * value

@compiled
def quadruple(value):
    return double(double(value))
"""
RUN = (
    "import kernels; print(kernels.quadruple(3), sum(kernels.quadruple.stats.cache_hits.values()))"
)
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (16, 16)); "


def run(folder, script, **environment):
    (folder / "kernels.py").exists() or (folder / "kernels.py").write_text(KERNELS)
    environment = os.environ | {"NUMBA_CACHE_DIR": ""} | environment
    command = [sys.executable, "-B", "-c", script]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).split()


def test_a_failed_write_to_the_cache_does_not_end_the_run(tmp_path):
    assert run(tmp_path, FULL_DISK + RUN) == ["12", "0"]


def test_with_no_home_to_write_to_the_cache_goes_to_a_private_temporary_folder(tmp_path):
    # Even root cannot make a folder inside a file.
    (blocked := tmp_path / "__pycache__").touch()
    places = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    assert [run(tmp_path, RUN, **places) for _ in range(2)] == [["12", "0"], ["12", "1"]]
    (cache,) = tmp_path.glob("thinwire-cache-*")
    cache.chmod(0o777)
    assert run(tmp_path, RUN, **places) == ["12", "0"]


def test_only_a_run_that_compiles_is_told_so_and_only_once(tmp_path):
    script = f"""
from thinwire.stages.compiled import before_first_compilation
with before_first_compilation(lambda: print("wait")):
    {RUN}"""
    assert [run(tmp_path, script) for _ in range(2)] == [["wait", "12", "0"], ["12", "1"]]
