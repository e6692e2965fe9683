"""What the release tests share. Like them, it uses only what a user of Thinwire can use.

The files in `tests/fixtures/v1` were made by version 0.1.0, and those in `tests/fixtures/v2` by
version 0.2.0. Never regenerate them, and never ease these tests: if one fails, something that
users have has stopped working.
"""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile

ROOT = Path(__file__).parent.parent.parent
V1, V2 = ROOT / "tests" / "fixtures" / "v1", ROOT / "tests" / "fixtures" / "v2"
CLIPS = ROOT / "tests" / "clips"
THINWIRE = [sys.executable, "-m", "thinwire"]
SAID = "four two seven"
RATE_HZ = 8000
REPORT = "we are safe and we need water"
"""What flite says in `report.flac`, from which the `voice-1` fixtures were made."""
GRAMMAR = V2 / "report.jsgf"

each_release = pytest.mark.parametrize("release", [V1, V2], ids=["0.1.0", "0.2.0"])

_RUN_EACH = """
import json, runpy, sys
for arguments in json.loads(sys.argv[1]):
    sys.argv = ["thinwire", *arguments]
    try:
        runpy.run_module("thinwire", run_name="__main__")
    except SystemExit as end:
        if end.code:
            raise
    print(end="\\0", flush=True)
"""


def run(*arguments):
    """The standard output of a command that must succeed."""
    return _output([*THINWIRE, *map(str, arguments)])


def run_each(commands):
    """The standard output of each command. They share one process, to save starting many."""
    return _output([sys.executable, "-c", _RUN_EACH, json.dumps(commands)]).split("\0")[:-1]


def _output(command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def server(*options, scheme="tcp"):
    """The URL of a `thinwire serve` process."""
    command = [*THINWIRE, "serve", "--bind", f"{scheme}://127.0.0.1:0", *map(str, options)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            log = ""
            while not (ready := re.search(rf"listening on ({scheme}://\S+)", log)):
                line = process.stderr.readline()
                assert line, f"the server did not start: {log}"
                log += line
            yield ready[1]
        finally:
            process.kill()


def write_speech(path, text):
    """Write a WAV file of the words, each an utterance of its own, over faint noise."""
    pause = np.zeros(round(0.8 * RATE_HZ), np.float32)
    clips = [soundfile.read(CLIPS / word / "rms.flac", dtype="float32")[0] for word in text.split()]
    samples = np.concatenate([pause, *(part for clip in clips for part in (clip, pause))])
    noise = np.random.default_rng(0).normal(0, 2e-4, len(samples)).astype(np.float32)
    soundfile.write(path, samples + noise, RATE_HZ)
    return path
