"""Write a directory in which to hide AN4's spelled names, postal codes and telephone numbers.

python experiments/directory_list.py ../shared/speech build/directory.txt

Beside all of AN4's transcripts, it has every postal code of the speakers' region, random telephone
numbers, and spelled names. Those are the dictionary's words that have a possessive and no plural.
"""

import argparse
from pathlib import Path

import numpy as np

from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.corpus.vocabulary import DIGIT_WORDS
from thinwire.stages.recognition.pronunciation.dictionary import all_words

ENTRIES = 4000
POSTAL_CODES = range(15_000, 15_300)
TELEPHONE_NUMBERS = 500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    parser.add_argument("output", type=Path)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    manifests = (arguments.speech / f"an4-{half}.csv" for half in ("train", "test"))
    entries = {" ".join(item.words) for path in manifests for item in read_manifest(path)}
    for number in (*POSTAL_CODES, *rng.integers(2_000_000, 10_000_000, TELEPHONE_NUMBERS)):
        entries.add(" ".join(DIGIT_WORDS[digit] for digit in str(number)))
    words = set(all_words())
    names = [w for w in sorted(words) if w.isalpha() and f"{w}'s" in words and f"{w}s" not in words]
    for name in rng.permutation(names):
        if len(entries) < ENTRIES:
            entries.add(" ".join(name))
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    arguments.output.write_text("".join(f"{entry}\n" for entry in sorted(entries)))


if __name__ == "__main__":
    main()
