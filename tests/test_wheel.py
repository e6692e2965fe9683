"""A built wheel holds everything, and works away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support.speech import ROOT, say, write_wav

FOLDERS = ("thinwire", "stages", "graphs", "transports")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of an sdist, from a copy without the symlinks, as on Windows."""
    tree = tmp_path_factory.mktemp("tree")
    for folder in FOLDERS:
        skipped = shutil.ignore_patterns("__pycache__", *FOLDERS)
        shutil.copytree(ROOT / folder, tree / folder, ignore=skipped)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tree)
    done = subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation"], cwd=tree, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return next(tree.glob("dist/*.whl"))


def test_the_wheel_holds_every_file_under_one_name(wheel):
    expected = {
        ("" if folder == "thinwire" else "thinwire/") + path.relative_to(ROOT).as_posix()
        for folder in FOLDERS
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


def test_the_wheel_is_under_30_mb(wheel):
    assert wheel.stat().st_size < 30e6


def test_the_installed_command_recognises_from_any_folder(wheel, tmp_path):
    site = tmp_path / "site"
    install = ["pip", "install", "--quiet", "--no-deps", "--no-index", "--target", site, wheel]
    subprocess.run([sys.executable, "-m", *install], check=True)
    write_wav(tmp_path / "clip.wav", say("nine"))
    words = subprocess.check_output(
        [site / "bin/thinwire", "recognize", "clip.wav"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        text=True,
    )
    assert words == "nine\n"
    assert list(site.rglob("*.nbi")), "the compiled code should be cached in the installed copy"
