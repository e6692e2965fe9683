"""Aligning the dictionary's letters with its phones, for the guesser of pronunciations.

python -m thinwire.lab.training.graphones [--write]

It prints the guesser's errors on a random twentieth of the words, having learnt from the others.
"""

import argparse
import random
from collections import Counter

import jiwer
import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.files import atomic_write
from thinwire.stages.messages import Array
from thinwire.stages.recognition.lexicon import Lexicon, read_lexicon
from thinwire.stages.recognition.pronunciation.dictionary import CMUDICT
from thinwire.stages.recognition.pronunciation.guesser import (
    BORDER,
    GRAPHONE_BITS,
    GRAPHONES,
    LETTERS,
    Guesser,
)

_PASSES = 6
_HELD_OUT_SHARE = 0.05


def align_lexicon(lexicon: Lexicon) -> tuple[Array, Array]:
    """The graphones' names and the text of them that a `Guesser` takes."""
    entries = [
        (word, phones)
        for word, spoken in lexicon.items()
        for phones in spoken
        if len(phones) <= 2 * len(word)
    ]
    inventory = sorted({phone for _, phones in entries for phone in phones})
    numbers = {phone: number for number, phone in enumerate(inventory, 1)}
    coded = [
        (np.array([LETTERS.index(c) for c in word]), np.array([numbers[p] for p in phones]))
        for word, phones in entries
    ]
    # By letter, first phone and second phone, where 0 is none. Pairs start out unlikely.
    odds = np.full((len(LETTERS), len(numbers) + 1, len(numbers) + 1), 0.01)
    odds[:, :, 0] = 1
    for _ in range(_PASSES):
        counts = np.full_like(odds, 1e-9)
        for letters, phones in coded:
            _expect(letters, phones, odds, counts)
        odds = counts / counts.sum(axis=(1, 2), keepdims=True)
    words = []
    for (word, spoken), (letters, phones) in zip(entries, coded, strict=True):
        cuts = _best_cuts(letters, phones, odds).tolist()
        words.append([" ".join([c, *spoken[cuts[n] : cuts[n + 1]]]) for n, c in enumerate(word)])
    # The rarest graphones come of abbreviations and slips, and their words are left out.
    common = Counter(name for word in words for name in word).most_common(2**GRAPHONE_BITS - 2)
    names = ["", "", *sorted(name for name, _ in common)]
    ids = {name: number for number, name in enumerate(names)}
    rows = sorted([ids[name] for name in word[::-1]] for word in words if ids.keys() >= set(word))
    text = np.array([BORDER, *(n for row in rows for n in (*row, BORDER))], np.uint16)
    return np.array(names), text


def error_rates(guesser: Guesser, lexicon: Lexicon) -> tuple[float, float]:
    """The shares of words and of phones that are wrong, against the nearest pronunciation."""
    wrong_words = wrong_phones = phones = 0
    for word, spoken in lexicon.items():
        guess = guesser.guess(word)
        errors, length = min((_distance(right, guess), len(right)) for right in spoken)
        wrong_words, wrong_phones = wrong_words + bool(errors), wrong_phones + errors
        phones += length
    return wrong_words / len(lexicon), wrong_phones / phones


def _distance(right: tuple[str, ...], guess: tuple[str, ...]) -> int:
    if right == guess:
        return 0
    edits = jiwer.process_words(" ".join(right), " ".join(guess))
    return edits.substitutions + edits.deletions + edits.insertions


@compiled
def _graphone(letter: int, phones: Array, first: int, stop: int) -> tuple[int, int, int]:
    return letter, phones[first] if stop > first else 0, phones[stop - 1] if stop > first + 1 else 0


@compiled
def _expect(letters: Array, phones: Array, odds: Array, counts: Array) -> None:
    """Add how often each graphone is expected in a word, by the forward-backward algorithm."""
    before = np.zeros((len(letters) + 1, len(phones) + 1))
    after = np.zeros_like(before)
    before[0, 0] = after[-1, -1] = 1
    for n in range(len(letters)):
        for stop in range(len(phones) + 1):
            for first in range(max(stop - 2, 0), stop + 1):
                graphone = _graphone(letters[n], phones, first, stop)
                before[n + 1, stop] += before[n, first] * odds[graphone]
    for n in range(len(letters) - 1, -1, -1):
        for stop in range(len(phones) + 1):
            for first in range(max(stop - 2, 0), stop + 1):
                graphone = _graphone(letters[n], phones, first, stop)
                onward = odds[graphone] * after[n + 1, stop]
                after[n, first] += onward
                counts[graphone] += before[n, first] * onward / before[-1, -1]


@compiled
def _best_cuts(letters: Array, phones: Array, odds: Array) -> Array:
    """The phone at which each letter's share begins, and then the number of phones."""
    best = np.zeros((len(letters) + 1, len(phones) + 1))
    firsts = np.zeros(best.shape, np.int64)
    best[0, 0] = 1
    for n in range(len(letters)):
        for stop in range(len(phones) + 1):
            for first in range(max(stop - 2, 0), stop + 1):
                path = best[n, first] * odds[_graphone(letters[n], phones, first, stop)]
                # Rounding must not decide which letter of "ll" gets the phone.
                if path > best[n + 1, stop] * (1 + 1e-9):
                    best[n + 1, stop], firsts[n + 1, stop] = path, first
    cuts = np.full(len(letters) + 1, len(phones))
    for n in range(len(letters), 0, -1):
        cuts[n - 1] = firsts[n, cuts[n]]
    return cuts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="rebuild the shipped file instead")
    write = parser.parse_args().write
    lexicon = {w: spoken for w, spoken in read_lexicon(CMUDICT).items() if set(w) <= set(LETTERS)}
    if write:
        names, text = align_lexicon(lexicon)
        with atomic_write(GRAPHONES) as file:
            np.savez_compressed(file, names=names, text=text)
        return
    chosen = random.Random(0).sample(sorted(lexicon), round(len(lexicon) * _HELD_OUT_SHARE))
    held_out = {word: lexicon.pop(word) for word in chosen}
    words, phones = error_rates(Guesser(*align_lexicon(lexicon)), held_out)
    print(f"of {len(held_out)} held-out words, {words:.1%} are wrong, and {phones:.1%} of phones")


if __name__ == "__main__":
    main()
