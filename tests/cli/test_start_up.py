import subprocess
import sys

import pytest

SCRIPT = """
import sys
from thinwire.cli.start_up import start_quickly
start_quickly()
import thinwire
print(thinwire.load().recognize("thinwire/cli/demo.flac")[0].final)
print("dask" in sys.modules, "scipy" in sys.modules)
import distributed, scipy.linalg
print(scipy.linalg.det([[2.0]]))
"""


def test_needless_libraries_stay_out_but_can_still_be_imported(pytestconfig):
    pytest.importorskip("distributed")
    command = [sys.executable, "-c", SCRIPT]
    output = subprocess.check_output(command, text=True, cwd=pytestconfig.rootpath)
    assert output.split() == ["True", "False", "False", "2.0"]
