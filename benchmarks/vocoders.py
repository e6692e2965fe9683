"""The accuracy of what one would otherwise build: a low-rate speech codec, then PocketSphinx."""

import shutil
import subprocess
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

import thinwire
from benchmarks.pocket_sphinx import SPHINX_RATE_HZ, Sphinx, as_pcm
from benchmarks.report import Accuracy
from benchmarks.speech import RATE_HZ, TEST_SETS, read, resampled
from thinwire.graphs.loading.load import load_plan
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.scoring.error_rates import Transcript, score
from thinwire.stages.messages import Array

_TOOLS = {"c2enc": "codec2", "c2dec": "codec2", "opusenc": "opus-tools", "opusdec": "opus-tools"}
_CODEC2_FRAME_SAMPLES = 320


def measure(corpus: Path) -> Iterator[Accuracy]:
    for tool, package in _TOOLS.items():
        if shutil.which(tool) is None:
            raise thinwire.ThinwireError(f"needs the program {tool}; install the {package} package")
    tests, graph = [read_manifest(corpus / name) for name in TEST_SETS], thinwire.load()
    ours = [[" ".join(r.text for r in graph.recognize(i.path)) for i in test] for test in tests]
    bit_rate = load_plan().nodes["vq_encoder"].values["bit_rate"]
    yield Accuracy("Thinwire", bit_rate, *map(_accuracy, tests, ours))
    codecs: list[tuple[str, float | None, Callable[[Path], Array]]] = [
        ("Codec 2 700C", 700, _after_codec2),
        ("Opus", 6000, _after_opus),
        ("no codec", None, lambda path: read(path, SPHINX_RATE_HZ)),
    ]
    for name, rate, hear in codecs:
        theirs = [_sphinx_texts(test, hear) for test in tests]
        yield Accuracy(f"{name}, then PocketSphinx", rate, *map(_accuracy, tests, theirs))


def _sphinx_texts(test: Sequence[Recording], hear: Callable[[Path], Array]) -> list[str]:
    sphinx = Sphinx(test, wide_beams=True)
    return [sphinx.recognize(hear(item.path)) for item in test]


def _accuracy(test: Sequence[Recording], texts: Sequence[str]) -> float:
    transcripts = [
        Transcript(str(item.path), item.speaker, " ".join(item.words), text)
        for item, text in zip(test, texts, strict=True)
    ]
    return float(score(transcripts)["word_accuracy"])


def _after_codec2(path: Path) -> Array:
    samples = read(path)
    whole_frames = np.pad(samples, (0, -len(samples) % _CODEC2_FRAME_SAMPLES))
    decoded = _through(whole_frames, "c2enc 700C - -", "c2dec 700C - -")
    return resampled(decoded, RATE_HZ, SPHINX_RATE_HZ)


def _after_opus(path: Path) -> Array:
    return _through(
        read(path, SPHINX_RATE_HZ),
        f"opusenc --bitrate 6 --speech --raw --raw-chan 1 --raw-rate {SPHINX_RATE_HZ} - -",
        f"opusdec --rate {SPHINX_RATE_HZ} - -",
    )


def _through(samples: Array, *commands: str) -> Array:
    data = as_pcm(samples)
    for command in commands:
        done = subprocess.run(command.split(), input=data, capture_output=True)
        if done.returncode:
            why = done.stderr.decode(errors="replace").strip()
            raise thinwire.ThinwireError(f"'{command}' failed: {why}")
        data = done.stdout
    return np.frombuffer(data, "<i2").astype(np.float32) / 32768
