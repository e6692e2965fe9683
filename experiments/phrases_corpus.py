"""Gather what the acoustic model of `phrases` learns from. It needs flite and espeak-ng.

python experiments/phrases_corpus.py ../shared build/model-labelled.csv build/phrases

`train.csv` lists sentences, short recordings, words cut from their strings, and synthetic words and
numbers. `development.csv` lists the real speech of the speakers on whom settings are chosen.
"""

import argparse
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from digits_corpus import DIGITS, cut_words, is_set_aside
from speech_corpus import write_manifest

from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.training.synthetic_voices import require_synthesisers, synthesise
from thinwire.stages.recognition.grammars.numerals import numeral_readings
from thinwire.stages.recognition.pronunciation.dictionary import look_up

RATE_HZ = 16_000
UNHEARD_WORDS = re.compile(r"\b(bed|bird|cat|dog|happy|house|marvin|sheila|tree|wow)('?s)?\b", re.I)
"""No recording with one of these is learnt from, so that they show how a typed word fares."""
SYNTHETIC_WORDS = 1200
SYNTHETIC_NUMBERS = 600
LISTINGS_OF_A_DIGIT = 900


def is_development_reader(item: Recording) -> bool:
    """These are the speakers whom the voice codec did not learn from either."""
    one_in = 10 if item.speaker.startswith("cv-") else 20
    return bool(item.speaker) and zlib.crc32(item.speaker.encode()) % one_in == 0


def with_letter_names(item: Recording) -> Recording:
    """In the short recordings "a" is the name of a letter, which the dictionary spells "ay"."""
    return replace(item, text=" ".join("ay" if word == "a" else word for word in item.words))


def random_number(rng: np.random.Generator) -> str:
    """One to three groups, as people read numbers out."""
    groups = []
    for _ in range(rng.choice([1, 1, 2, 3])):
        numeral = str(rng.integers(rng.choice([10, 20, 100, 100, 1000, 10_000])))
        readings = numeral_readings(numeral)
        groups += [str(rng.choice(words)) for words in readings[rng.integers(len(readings))]]
        if rng.random() < 0.25:
            groups += [
                str(rng.choice(["double", "triple", "point"])),
                str(rng.choice(sorted(DIGITS))),
            ]
    return " ".join("niner" if w == "nine" and rng.random() < 0.3 else w for w in groups)


def synthetic(sentences: Sequence[Recording], folder: Path) -> Iterator[Recording]:
    """Without these, the network would learn that a lone word is always a digit or a command."""
    rng = np.random.default_rng(0)
    counts = Counter(word for item in sentences for word in item.words)
    words = sorted(w for w, n in counts.items() if n > 1 and len(w) > 2 and len(look_up(w)) == 1)
    texts = [*map(str, rng.choice(words, SYNTHETIC_WORDS, replace=False))]
    for number, text in enumerate(texts + [random_number(rng) for _ in range(SYNTHETIC_NUMBERS)]):
        path = folder / f"synthetic-{number}.wav"
        soundfile.write(path, synthesise(text, rng, RATE_HZ) / 2, RATE_HZ)
        yield Recording(path, (), "", text)


def evened_out(recordings: Sequence[Recording]) -> list[Recording]:
    """More listings of the lone digits that few people say, but never more than three."""
    counts = Counter(item.text for item in recordings if item.text in DIGITS)
    listings = {word: min(round(LISTINGS_OF_A_DIGIT / n), 3) for word, n in counts.items()}
    return [item for item in recordings for _ in range(max(listings.get(item.text, 1), 1))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path, help="the folder that holds speech/ and sentences/")
    parser.add_argument("labelled", type=Path, help="what model_labels.py wrote")
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    corpora, audio = arguments.corpora, arguments.output / "audio"
    require_synthesisers()
    audio.mkdir(parents=True, exist_ok=True)
    sentences = read_manifest(corpora / "sentences/train.csv") + read_manifest(arguments.labelled)
    short = read_manifest(corpora / "speech/english-train.csv")
    short += list(cut_words(short, audio))
    short += [r for r in read_manifest(corpora / "speech/words20-train.csv") if r.text.isascii()]
    short = [with_letter_names(item) for item in short]
    training = [item for item in sentences if not is_development_reader(item)]
    training += evened_out([item for item in short if not is_set_aside(item)])
    training += synthetic(sentences, audio)
    kept = [item for item in training if not UNHEARD_WORDS.search(item.text)]
    write_manifest(arguments.output / "train.csv", kept)
    development = [*filter(is_development_reader, sentences), *filter(is_set_aside, short)]
    write_manifest(arguments.output / "development.csv", development)


if __name__ == "__main__":
    main()
