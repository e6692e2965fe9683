"""A C program that was written against the `thinwire.h` of version 0.2.0 still builds and works."""

import shutil
import subprocess

import pytest
import soundfile

from tests.release.public import GRAMMAR, REPORT, ROOT, V2, run

SOURCES = ROOT / "handset" / "src"

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path = tmp_path_factory.mktemp("c") / "handset"
    sources = [V2 / "handset.c", *SOURCES.rglob("*.c")]
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Werror", "-I", SOURCES, *sources, "-o", path], check=True
    )
    return path


@pytest.mark.parametrize("mode", ["push-to-talk", "hands-free"])
def test_its_messages_give_the_words(tmp_path, program, mode):
    samples, _ = soundfile.read(V2 / "report.flac", dtype="int16")
    done = subprocess.run([program, mode], input=samples.tobytes(), capture_output=True, check=True)
    (messages := tmp_path / "report.hex").write_bytes(done.stdout)
    assert run("recognize", messages, "--grammar", GRAMMAR).strip() == REPORT
