"""Recognising many short files with the default graph, beside PocketSphinx."""

from collections.abc import Iterator
from pathlib import Path

import thinwire
from benchmarks.pocket_sphinx import SPHINX_RATE_HZ, Sphinx, grammar_of
from benchmarks.report import Race
from benchmarks.speech import RATE_HZ, read, recordings_of
from benchmarks.speed.floors import graph_floor_s
from benchmarks.speed.machine import best_times
from thinwire.graphs.runtime.load import load_plan


def measure(corpus: Path) -> Iterator[Race]:
    recordings = recordings_of(corpus)
    paths = [recording.path for recording in recordings]
    graph, sphinx = thinwire.load(), Sphinx(grammar_of(recordings), wide_beams=False)
    ours_s, peer_s = best_times(
        lambda: [graph.recognize(path) for path in paths],
        lambda: [sphinx.recognize(read(path, SPHINX_RATE_HZ)) for path in paths],
        rounds=3,
    )
    streams = [read(path) for path in paths]
    yield Race(
        f"`recognize`, {len(paths)} files",
        sum(map(len, streams)) / RATE_HZ,
        ours_s,
        "PocketSphinx",
        peer_s,
        graph_floor_s(load_plan(), streams, recognizer=True),
    )
