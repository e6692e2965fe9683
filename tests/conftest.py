"""Settings for all tests."""

import os
import signal
from pathlib import Path

from hypothesis import HealthCheck, settings

# Child processes must run this checkout, whatever else is installed.
os.environ["PYTHONPATH"] = str(Path(__file__).parent.parent)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell starts a background job with Ctrl-C ignored, and child processes would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
