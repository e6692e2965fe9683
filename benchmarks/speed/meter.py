"""Run a command, and print its wall and CPU times in seconds and its peak memory in bytes.

A child's peak starts at its parent's size, so this small process stands between the two.
"""

import resource
import subprocess
import sys
from time import perf_counter

if __name__ == "__main__":
    began = perf_counter()
    status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_bytes = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(perf_counter() - began, used.ru_utime + used.ru_stime, peak_bytes)
    sys.exit(status)
