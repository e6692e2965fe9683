"""Pronouncing dictionaries in the CMU format: a word and its phones on each line."""

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np

from thinwire.stages.errors import InputError, ModelError
from thinwire.stages.files import read_text
from thinwire.stages.messages import Array

Lexicon: TypeAlias = Mapping[str, tuple[tuple[str, ...], ...]]
"""Each word's pronunciations, the usual one first."""

ENGLISH = Path(__file__).with_name("english.dic")
_MAX_BYTES = 20_000_000


def read_lexicon(
    path: Path | None = None, phones: Collection[str] = (), used_words: Collection[str] = ()
) -> Lexicon:
    """A lexicon file, or the small English one that comes with Thinwire.

    If a model's `phones` are given, the `used_words` (by default, all) must be spelt in them.
    """
    path = path or ENGLISH
    return _parse(read_text(path, _MAX_BYTES).split("\n"), str(path), phones, used_words)


def lexicon_to_array(lexicon: Lexicon) -> Array:
    """A lexicon as lines of text, for a model."""
    return np.array([" ".join([word, *p]) for word, spoken in lexicon.items() for p in spoken])


def lexicon_from_array(lines: Array) -> Lexicon:
    """The inverse of `lexicon_to_array`."""
    return _parse(lines.tolist(), "the model's lexicon")


def lacking_words(lexicon: Lexicon, words: Iterable[str]) -> str:
    """The words that have no pronunciation, listed for a message; empty if there are none."""
    missing = sorted(set(words) - lexicon.keys())
    return ", ".join(missing[:10]) + (f" and {len(missing) - 10} more" * (len(missing) > 10))


def require_words(lexicon: Lexicon, words: Iterable[str], path: Path | None = None) -> None:
    """Raise `ModelError` with the words that have no pronunciation, and the lexicon's file."""
    if lacking := lacking_words(lexicon, words):
        name = path or "the lexicon"
        raise ModelError(f"{name} lacks {lacking}; set 'lexicon' to a file that has them")


def _parse(
    lines: Iterable[str], name: str, known: Collection[str] = (), used_words: Collection[str] = ()
) -> Lexicon:
    lexicon: dict[str, tuple[tuple[str, ...], ...]] = {}
    for number, line in enumerate(lines, 1):
        fields = re.split(r"(?:^|\s)(?:#|;;;)", line)[0].split()
        if len(fields) == 1:
            raise InputError(f"{name}:{number}: '{fields[0]}' has no phones")
        if fields:
            word = re.sub(r"\(\d+\)$", "", fields[0]).lower()
            # CMUdict's stress marks go; a tone's number in another alphabet stays.
            phones = tuple(re.sub(r"^([AEIOU][A-Z])[012]$", r"\1", phone) for phone in fields[1:])
            foreign = [phone for phone in phones if known and phone not in known]
            if foreign and (word in used_words or not used_words):
                raise InputError(
                    f"{name}:{number}: '{word}': the model has no phone '{foreign[0]}'"
                )
            if phones not in lexicon.get(word, ()):
                lexicon[word] = (*lexicon.get(word, ()), phones)
    if not lexicon:
        raise InputError(f"{name}: no words; each line is a word and its phones")
    return lexicon
