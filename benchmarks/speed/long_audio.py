"""Whether time and memory stay in proportion from six minutes of audio to an hour."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import thinwire
from benchmarks.report import Figure, Growth
from benchmarks.speech import joined, recordings_of, write_looped
from benchmarks.speed.machine import best_times
from benchmarks.speed.processes import run, serving


def measure(corpus: Path) -> Iterator[Figure | Growth]:
    samples, graph = joined(recordings_of(corpus)), thinwire.load()
    with TemporaryDirectory() as scratch:
        short = write_looped(Path(scratch, "short.wav"), samples, minutes=6)
        long = write_looped(Path(scratch, "long.wav"), samples, minutes=60)
        with serving() as (url, _):
            handset_mb = run("send", short, "--connect", url).peak_mb
        # In this process, or start-up would flatter the ratio; and ten short runs as one, or the
        # least of their times would be a luckier one than the hour's.
        ten_short_s, long_s = best_times(
            lambda: [graph.recognize(short) for _ in range(10)],
            lambda: graph.recognize(long),
            rounds=2,
        )
        short_mb, long_mb = (run("recognize", path).peak_mb for path in (short, long))
    yield Figure("handset's peak memory, `send` of six minutes", handset_mb, "MB")
    yield Growth("minutes of audio: CPU", (6, 60), (ten_short_s / 10, long_s), "s")
    yield Growth("the same: the process's memory", (6, 60), (short_mb, long_mb), "MB")
