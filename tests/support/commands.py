"""Running the real command line."""

import subprocess
import sys

from thinwire.cli.listening import COMPILING

THINWIRE = [sys.executable, "-m", "thinwire"]


def thinwire(*arguments, status=0, stdin=None, cwd=None):
    """Run a command to its end, and check its exit status and that it shows no traceback."""
    done = subprocess.run(
        [*THINWIRE, *map(str, arguments)], input=stdin, capture_output=True, cwd=cwd, timeout=240
    )
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    # Whichever test is the first to need some compiled code is told that it must wait.
    done.stderr = done.stderr.replace(f"{COMPILING}\n", "")
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done
