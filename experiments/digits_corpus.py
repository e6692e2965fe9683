"""Gather what the default recogniser learns from into one folder. It needs flite.

python experiments/digits_corpus.py ../shared build/digits

`train.csv` lists the English recordings, the words cut from their strings, and the transcribed
sentences. `development.csv` lists the same for one speaker in twelve, on whom settings are chosen.
`sentences.dic` has the sentences' pronunciations, and `noise/` the noises for training.
"""

import argparse
import csv
import re
import shutil
import subprocess
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile

from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.alignment import align_file
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.corpus.vocabulary import DIGIT_WORDS
from thinwire.stages.audio.augment.noise import read_resampled
from thinwire.stages.audio.vad.levels import frame_levels_db
from thinwire.stages.errors import InputError
from thinwire.stages.messages import Array

DIGITS = {*DIGIT_WORDS.values(), "oh"}
RATE_HZ = 8000
HOP = 80
ONE_SPEAKER_IN = 12
SHORTEST_WORD_FRAMES = 22
MARGIN_FRAMES = 20
EDGE_DIP_DB = 13.0
EXTRA_LISTINGS_OF_OH = 2  # This makes a lone "oh" about as common as the rarer digits.


def cut_words(recordings: Iterable[Recording], folder: Path) -> Iterator[Recording]:
    """The words that stand apart in strings, each in a file.

    No recording has a lone "oh", and few people say most of the other digits alone.
    """
    aligner = load_plan("hmm", settings={"vq_encoder.bit_rate": 1600})
    for number, item in enumerate(recordings):
        if len(item.words) < 2:
            continue
        try:
            spans = align_file(aligner, item.path, item.words).words
        except InputError:
            continue
        samples = read_resampled(item.path, RATE_HZ)
        levels_db = frame_levels_db(np.diff(samples, prepend=samples[0]), HOP)
        frames = [(round(span.start * 100), round(span.end * 100)) for span in spans]
        for n, (first, stop) in enumerate(frames):
            earliest = max(frames[n - 1][1] if n else 0, first - MARGIN_FRAMES)
            latest = frames[n + 1][0] if n + 1 < len(frames) else len(levels_db)
            kept = slice(earliest, min(latest, stop + MARGIN_FRAMES))
            word = "oh" if item.words[n] == "o" else item.words[n]
            # Every other one of the rest will do, or spelt letters would outnumber the digits.
            if word not in DIGITS and (number + n) % 2:
                continue
            if stop - first >= SHORTEST_WORD_FRAMES and has_quiet_edges(levels_db[kept]):
                path = folder / f"word-{number}-{n}.wav"
                soundfile.write(path, faded(samples[kept.start * HOP : kept.stop * HOP]), RATE_HZ)
                yield Recording(path, (word,), item.speaker)


def has_quiet_edges(levels_db: Array) -> bool:
    return bool(max(levels_db[0], levels_db[-1]) < levels_db.max() - EDGE_DIP_DB)


def faded(samples: Array) -> Array:
    """The samples without an offset or a click at either end."""
    from_edge = np.minimum(np.arange(len(samples)), np.arange(len(samples))[::-1])
    return np.asarray((samples - samples.mean()) * np.minimum(from_edge / HOP, 1))


def plain_sentences(manifest: Path, folder: Path) -> Iterator[Recording]:
    """The sentences that are spelt in English letters, decoded once and not for each copy."""
    with manifest.open(encoding="utf-8") as file:
        for number, row in enumerate(csv.DictReader(file)):
            text = row["text"].lower().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
            if any(c.isalnum() and not "a" <= c <= "z" for c in text):
                continue
            # In the other recordings "a" is the name of a letter.
            words = ["uh" if w == "a" else w for w in re.findall(r"[a-z]+(?:'[a-z]+)*", text)]
            path = folder / f"sentence-{number}.wav"
            samples = read_resampled(manifest.parent / row["path"], RATE_HZ)
            soundfile.write(path, samples / 2, RATE_HZ)
            yield Recording(path, tuple(words), row["speaker"])


def pronunciation(word: str) -> str:
    """A word's CMU phones, according to flite."""
    phones = subprocess.run(["t2p", word], capture_output=True, text=True, check=True).stdout
    return re.sub(r"PAU|\d", "", phones.upper()).replace("AXR", "ER").replace("AX", "AH").strip()


def is_set_aside(item: Recording) -> bool:
    """FSDD's four speakers are too few to spare one."""
    return "fsdd" not in item.speaker and zlib.crc32(item.speaker.encode()) % ONE_SPEAKER_IN == 0


def write_manifest(path: Path, recordings: Sequence[Recording]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = [(item.path.resolve(), " ".join(item.words), item.speaker) for item in recordings]
        csv.writer(file).writerows([("path", "text", "speaker"), *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path, help="the folder that holds speech/ and sentences/")
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    corpora, output = arguments.corpora, arguments.output
    for name in ("audio", "noise"):
        (output / name).mkdir(parents=True, exist_ok=True)
    for noise in (*corpora.glob("speech/noise/train/*"), *corpora.glob("sentences/noise/*")):
        shutil.copyfile(noise, output / "noise" / noise.name)
    english = read_manifest(corpora / "speech/english-train.csv")
    sentences = list(plain_sentences(corpora / "sentences/train.csv", output / "audio"))
    words = sorted({word for item in sentences for word in item.words})
    (output / "sentences.dic").write_text("".join(f"{w} {pronunciation(w)}\n" for w in words))
    everything = [*english, *cut_words(english, output / "audio"), *sentences]
    training = [r for r in everything if not is_set_aside(r)]
    training += [r for r in training if r.words == ("oh",)] * EXTRA_LISTINGS_OF_OH
    write_manifest(output / "train.csv", training)
    write_manifest(output / "development.csv", [r for r in everything if is_set_aside(r)])


if __name__ == "__main__":
    main()
