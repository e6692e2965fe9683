"""Recognising spoken orders through their grammar, beside PocketSphinx on the uncoded audio."""

from collections.abc import Iterator
from pathlib import Path

import thinwire
from benchmarks.pocket_sphinx import SPHINX_RATE_HZ, Sphinx
from benchmarks.report import Race
from benchmarks.speech import read, sentences_of
from benchmarks.speed.machine import best_times
from thinwire.lab.corpus.manifest import read_manifest


def measure(corpus: Path) -> Iterator[Race]:
    grammar = sentences_of(corpus) / "orders.jsgf"
    recordings = read_manifest(sentences_of(corpus) / "orders-test.csv")
    orders = [read(item.path, SPHINX_RATE_HZ) for item in recordings]
    graph = thinwire.load("phrases", settings={"search.grammar": grammar})
    sphinx = Sphinx(grammar.read_text(), wide_beams=False)
    ours_s, peer_s = best_times(
        lambda: [graph.recognize(samples, rate_hz=SPHINX_RATE_HZ) for samples in orders],
        lambda: [sphinx.recognize(samples) for samples in orders],
        rounds=2,
    )
    audio_s = sum(map(len, orders)) / SPHINX_RATE_HZ
    yield Race(f"`phrases`, {len(orders)} orders", audio_s, ours_s, "PocketSphinx", peer_s)
