"""The accuracy of what one would otherwise build: a low-rate speech codec, then PocketSphinx."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import thinwire
from benchmarks.pocket_sphinx import SPHINX_RATE_HZ, Sphinx, grammar_of
from benchmarks.report import Accuracy
from benchmarks.speech import RATE_HZ, TEST_SETS, read
from benchmarks.speech_codecs import after_codec2, after_opus, require_codecs
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.scoring.error_rates import Transcript, score
from thinwire.stages.messages import Array


def measure(corpus: Path) -> Iterator[Accuracy]:
    require_codecs()
    tests, graph = [read_manifest(corpus / name) for name in TEST_SETS], thinwire.load()
    ours = [[" ".join(r.text for r in graph.recognize(i.path)) for i in test] for test in tests]
    bit_rate = load_plan().nodes["vq_encoder"].values["bit_rate"]
    yield Accuracy("Thinwire", bit_rate, *map(_accuracy, tests, ours))
    codecs: list[tuple[str, float | None, Callable[[Path], Array]]] = [
        ("Codec 2 700C", 700, lambda path: after_codec2(read(path), RATE_HZ, "700C")),
        ("Opus", 6000, lambda path: after_opus(read(path, SPHINX_RATE_HZ))),
        ("no codec", None, lambda path: read(path, SPHINX_RATE_HZ)),
    ]
    for name, rate, hear in codecs:
        theirs = [_sphinx_texts(test, hear) for test in tests]
        yield Accuracy(f"{name}, then PocketSphinx", rate, *map(_accuracy, tests, theirs))


def _sphinx_texts(test: Sequence[Recording], hear: Callable[[Path], Array]) -> list[str]:
    sphinx = Sphinx(grammar_of(test), wide_beams=True)
    return [sphinx.recognize(hear(item.path)) for item in test]


def _accuracy(test: Sequence[Recording], texts: Sequence[str]) -> float:
    transcripts = [
        Transcript(str(item.path), item.speaker, " ".join(item.words), text)
        for item, text in zip(test, texts, strict=True)
    ]
    return float(score(transcripts)["word_accuracy"])
