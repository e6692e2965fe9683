"""Running the real command line."""

import atexit
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from thinwire.cli.listening import COMPILING

THINWIRE = [sys.executable, "-m", "thinwire"]


@cache
def quick_thinwire():
    """As `THINWIRE`, for a command that runs to its end with no signal. It starts far sooner."""
    folder, script = tempfile.TemporaryDirectory(), Path(__file__).with_name("fork_server.py")
    address = f"{folder.name}/socket"
    # Python remembers what kind of file each stream is, and the commands get pipes.
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    server = subprocess.Popen([sys.executable, script, "serve", address], **pipes)
    assert server.stdout.readline() == b"ready\n"
    atexit.register(folder.cleanup)
    atexit.register(server.communicate)
    return [sys.executable, "-I", "-S", str(script), "call", address]


def thinwire(*arguments, status=0, stdin=None, cwd=None):
    """Run a command to its end, and check its exit status and that it shows no traceback."""
    done = subprocess.run(
        [*quick_thinwire(), *map(str, arguments)],
        input=stdin,
        capture_output=True,
        cwd=cwd,
        timeout=240,
    )
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    # Whichever test is the first to need some compiled code is told that it must wait.
    done.stderr = done.stderr.replace(f"{COMPILING}\n", "")
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done
