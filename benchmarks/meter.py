"""Run a command, and print its wall time in seconds and its peak memory in bytes.

A child's peak starts at its parent's size, so this small process stands between the two.
"""

import resource
import subprocess
import sys
from time import perf_counter

if __name__ == "__main__":
    began = perf_counter()
    status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(perf_counter() - began, peak * (1 if sys.platform == "darwin" else 1024))
    sys.exit(status)
