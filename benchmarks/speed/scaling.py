"""Whether time and memory grow in step with the number of senders and with a grammar's size."""

import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import zip_longest
from pathlib import Path

import numpy as np

import thinwire
from benchmarks.report import Growth
from benchmarks.speech import RATE_HZ, WIDEBAND_HZ, read, recordings_of, sentences_of
from benchmarks.speed.machine import best_times
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.stages.recognition.pronunciation.dictionary import all_words

_SENDERS, _ENTRIES = (200, 2000), (5000, 50_000)
_SENTENCES = 40


def measure(corpus: Path) -> Iterator[Growth]:
    yield from _senders(corpus)
    yield from _lists(corpus)


def _senders(corpus: Path) -> Iterator[Growth]:
    """They all speak at once, so that every utterance is unfinished at the same time."""
    encoder, decoder = thinwire.Encoder(rate_hz=RATE_HZ, mtu=20), thinwire.Decoder()
    words = [
        encoder.push(read(item.path)) + encoder.finish() for item in recordings_of(corpus)[:100]
    ]

    def hear(senders: range) -> None:
        for turn in zip_longest(*(words[sender % len(words)] for sender in senders)):
            for sender, message in zip(senders, turn, strict=True):
                if message:
                    decoder.push(message, (senders, sender))
        decoder.finish()

    # The decoder would take a second run by the same senders for a resend, and drop it.
    hear(range(1))
    times_s = best_times(*(partial(hear, range(count)) for count in _SENDERS), rounds=1)
    peaks_mb = [_peak_mb(partial(hear, range(1, count + 1))) for count in _SENDERS]
    yield Growth("senders of a word each: CPU", _SENDERS, times_s, "s")
    yield Growth("the same: memory", _SENDERS, peaks_mb, "MB")


def _lists(corpus: Path) -> Iterator[Growth]:
    """The lists hold some spoken sentences, among pairs of the dictionary's words."""
    graph = thinwire.load("phrases")
    recordings = read_manifest(sentences_of(corpus) / "crowd-test.csv")[:_SENTENCES]
    speech = [read(item.path, WIDEBAND_HZ) for item in recordings]
    pairs = np.random.default_rng(0).choice([*filter(str.isalpha, all_words())], (max(_ENTRIES), 2))
    entries = [*(item.text for item in recordings), *map(" ".join, pairs.tolist())]
    loads: Sequence[Callable[[], thinwire.Grammar]]
    loads = [partial(graph.grammar, entries[:count]) for count in _ENTRIES]

    def hear(grammar: thinwire.Grammar) -> None:
        for samples in speech:
            graph.recognize(samples, rate_hz=WIDEBAND_HZ, grammar=grammar)

    times_s = best_times(*(partial(hear, load()) for load in loads), rounds=2)
    shares_ms = [1000 * seconds * WIDEBAND_HZ / sum(map(len, speech)) for seconds in times_s]
    yield Growth("entries in a list: CPU to load it", _ENTRIES, best_times(*loads, rounds=1), "s")
    yield Growth("the same: memory", _ENTRIES, [*map(_peak_mb, loads)], "MB")
    yield Growth("the same: CPU for a second of speech", _ENTRIES, shares_ms, "ms")


def _peak_mb(job: Callable[[], object]) -> float:
    """The most that Python and numpy hold at once, beyond what they held before."""
    tracemalloc.start()
    job()
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak_bytes / 1e6
