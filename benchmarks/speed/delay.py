"""From the end of speech to the final result, on live audio through the Python API."""

from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np

import thinwire
from benchmarks.report import Figure
from benchmarks.speech import CHUNK_SAMPLES, RATE_HZ, pause, pieces, read, recordings_of
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.messages import Array


def measure(corpus: Path) -> Iterator[Figure]:
    graph = thinwire.load()
    post_roll_s = load_plan().nodes["endpointer"].values["post_roll_ms"] / 1000
    # This corpus is trimmed to the word, so a file's end is where its speech ends at the latest.
    paths = [item.path for item in recordings_of(corpus) if "fsdd" in item.path.parts]
    graph.recognize(paths[0])  # loads the compiled code
    delays_s = [_delay_s(graph, read(path), post_roll_s) for path in paths]
    heard_s = [delay for delay in delays_s if delay is not None]
    what = f"end of speech to final result, 95th percentile of {len(heard_s)} words"
    yield Figure(what, 1000 * float(np.percentile(heard_s, 95)), "ms")


def _delay_s(graph: thinwire.Graph, word: Array, post_roll_s: float) -> float | None:
    """The audio that has to follow the word, and the time that the last push takes."""
    lead, stream, delay_s = pause(0.5), graph.stream(RATE_HZ), None
    chunks = pieces(np.concatenate([lead, word, pause(1.5)]), CHUNK_SAMPLES)
    for number, chunk in enumerate(chunks, 1):
        began = perf_counter()
        for result in stream.push(chunk):
            answered_s = number * CHUNK_SAMPLES / RATE_HZ + perf_counter() - began
            delay_s = answered_s - min((len(lead) + len(word)) / RATE_HZ, result.end - post_roll_s)
    return delay_s
