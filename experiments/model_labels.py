"""Have Whisper label English recordings that have no transcript. The labels are model-labelled.

python experiments/model_labels.py ../shared/sentences/untranscribed.csv build/model-labelled.csv

Whisper takes as long over a short clip as over a full window, so clips are heard several at a time.
A label is kept only if Whisper is fairly sure of it, and ended a sentence where the clip ends.
"""

import argparse
import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from thinwire.cli.console import progress_bar
from thinwire.lab.training.corpus import read_clip, trimmed
from thinwire.stages.codec.neural.mel import RATE_HZ, whisper_log_mel
from thinwire.stages.messages import Array, Word
from thinwire.stages.recognition.whisper.transcriber import Transcriber

WINDOW_SAMPLES = 27 * RATE_HZ
PAUSE_SAMPLES = RATE_HZ // 2
EARLY_START_S = 0.1
LEAST_CONFIDENCE = 0.55


def windows(paths: Iterable[Path]) -> Iterator[dict[Path, Array]]:
    """As many clips as fill a window, each with a pause after it."""
    window: dict[Path, Array] = {}
    for path in paths:
        samples = np.pad(trimmed(read_clip(path)).samples / 65536, (0, PAUSE_SAMPLES))
        if window and sum(map(len, window.values())) + len(samples) > WINDOW_SAMPLES:
            yield window
            window = {}
        if len(samples) <= WINDOW_SAMPLES:
            window[path] = samples
    if window:
        yield window


def labels(window: dict[Path, Array], whisper: Transcriber) -> Iterator[tuple[Path, str]]:
    log_mel = whisper_log_mel(np.concatenate(list(window.values())))
    words = whisper.transcribe(log_mel, "en", "", beam=1).words
    ends_s = (np.cumsum([len(samples) for samples in window.values()]) - PAUSE_SAMPLES) / RATE_HZ
    # Whisper stretches a sentence's last word over the pause, so only the starts can be trusted.
    owners = np.searchsorted(ends_s, [word.start + EARLY_START_S for word in words])
    for number, path in enumerate(window):
        first, stop = np.searchsorted(owners, [number, number + 1])
        own = words[first:stop]
        whole = ends_sentence(words, first) and ends_sentence(words, stop)
        if own and whole and np.mean([word.confidence for word in own]) >= LEAST_CONFIDENCE:
            yield path, " ".join(word.text for word in own)


def ends_sentence(words: Sequence[Word], stop: int) -> bool:
    return stop in (0, len(words)) or words[stop - 1].text.rstrip("\"'").endswith((".", "?", "!"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--model", default="openai/whisper-tiny")
    arguments = parser.parse_args()
    with arguments.manifest.open(encoding="utf-8") as file:
        folder = arguments.manifest.resolve().parent
        speakers = {folder / row["path"]: row["speaker"] for row in csv.DictReader(file)}
    whisper = Transcriber(arguments.model)
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    with arguments.output.open("w", encoding="utf-8", newline="", buffering=1) as file:
        table = csv.writer(file)
        table.writerow(("path", "text", "speaker"))
        for window in windows(progress_bar(list(speakers), "labelling")):
            table.writerows((path, text, speakers[path]) for path, text in labels(window, whisper))


if __name__ == "__main__":
    main()
