"""The whole `dictation` graph, beside faster-whisper with the same model on the uncoded audio."""

from collections.abc import Iterator
from pathlib import Path

import jiwer
from faster_whisper import WhisperModel

import thinwire
from benchmarks.report import Figure, Race
from benchmarks.speech import WIDEBAND_HZ, read, sentences_of
from benchmarks.speed.machine import best_times
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.stages.messages import Array
from thinwire.stages.recognition.whisper.conversion import converted_folder
from thinwire.stages.recognition.whisper.free_text import FreeText


def measure(corpus: Path) -> Iterator[Race | Figure]:
    recordings = read_manifest(sentences_of(corpus) / "read-test.csv")
    sentences = [read(item.path, WIDEBAND_HZ) for item in recordings]
    folder = converted_folder(load_plan("dictation").nodes["whisper"].values["model"])
    graph, peer = (
        thinwire.load("dictation"),
        WhisperModel(str(folder), compute_type="int8", cpu_threads=1),
    )
    heard: list[str] = []

    def transcribe(samples: Array) -> None:
        segments, _ = peer.transcribe(samples, language="en", without_timestamps=True)
        heard.append(" ".join(segment.text for segment in segments))

    graph.recognize(sentences[0], rate_hz=WIDEBAND_HZ)  # This loads the model.
    ours_s, peer_s = best_times(
        lambda: [graph.recognize(samples, rate_hz=WIDEBAND_HZ) for samples in sentences],
        lambda: [*map(transcribe, sentences)],
        rounds=1,
    )
    audio_s = sum(map(len, sentences)) / WIDEBAND_HZ
    yield Race(
        f"`dictation`, {len(sentences)} sentences", audio_s, ours_s, "faster-whisper", peer_s
    )
    normalize = FreeText("en").normalize
    error = jiwer.wer([normalize(item.text) for item in recordings], [*map(normalize, heard)])
    yield Figure("faster-whisper's word error on the uncoded `read-test`", 100 * error, "%")
