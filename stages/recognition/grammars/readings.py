"""The ways in which typed text is read aloud.

A grammar holds words as people type them, such as "B12" or "21st", but the search needs words that
have pronunciations. So a typed word that no lexicon has is cut into pieces: runs of letters,
numerals and signs. Each piece gets all its usual readings, and any of them may be said. The typed
form is kept, because that is what results show.
"""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from thinwire.stages.errors import InputError
from thinwire.stages.recognition.grammars.expressions import Token
from thinwire.stages.recognition.grammars.numerals import (
    Reading,
    as_reading,
    decade_readings,
    numeral_readings,
    ordinal_readings,
)
from thinwire.stages.recognition.pronunciation.pronouncer import Pronouncer, plain_form

_SIGNS = {
    "&": ("and",),
    "%": ("percent",),
    "+": ("plus",),
    "@": ("at",),
    "#": ("number", "hash", "pound"),
    "\u00b0": ("degrees",),
}
_WHOLE = r"(?:[0-9]{1,3}(?:,[0-9]{3})+(?![0-9])|[0-9]+)"
_PIECE = re.compile(
    rf"""(?P<minus>^-(?=\.?[0-9]))
    |(?P<unclear>(?<=[0-9])[,/](?=[0-9]))
    |(?P<hour>(?<=[0-9]):00(?![0-9]))
    |(?P<ordinal>{_WHOLE})(?:st|nd|rd|th)\b
    |(?P<decade>[1-9][0-9]{{0,2}}0)'?s\b
    |(?P<numeral>{_WHOLE}(?:\.[0-9]+)*|^\.[0-9]+|(?<=^-)\.[0-9]+)
    |(?P<letters>[^\W\d_]+(?:'[^\W\d_]+)*)
    |(?P<sign>.)""",
    re.VERBOSE,
)
_MOST_CHARACTERS = 64


class TypedWord(NamedTuple):
    """A word as results show it, and the readings of each of its pieces: "b12" has two pieces."""

    typed: str
    pieces: tuple[tuple[Reading, ...], ...]


class Reader:
    """Reads tokens for a model, and prefers the readings for which the model has the phones."""

    def __init__(self, pronouncer: Pronouncer) -> None:
        self._pronouncer = pronouncer
        self._seen: dict[str, list[TypedWord]] = {}

    def read(self, token: Token) -> list[TypedWord]:
        """The token's words in lower case, without the punctuation round them."""
        words = []
        for text in token.text.split():
            if text not in self._seen:
                self._seen[text] = list(self._words(plain_form(text), text.isupper(), token.place))
            words += self._seen[text]
        return words

    def _words(self, text: str, in_capitals: bool, place: str) -> Iterator[TypedWord]:
        if len(text) > _MOST_CHARACTERS:
            raise InputError(f"{place}: '{text[:20]}...' is too long for a word")
        whole = self._pronouncer.is_listed(text)
        for part in [text] if whole else re.split(r";|(?<![0-9]),|,(?![0-9])", text):
            word = part if whole else self._without_punctuation(part)
            if in_capitals and not whole and re.fullmatch("[a-z]{2,3}", word):
                initials = as_reading(" ".join(f"{letter}." for letter in word))
                yield TypedWord(word, (self._pronounceable([as_reading(word), initials]),))
            elif whole or word.isalpha() or self._pronouncer.knows(word):
                yield TypedWord(word, ((((word,),),),))
            elif word:
                yield TypedWord(word, tuple(map(self._pronounceable, _pieces(word, place))))

    def _without_punctuation(self, text: str) -> str:
        """Without the punctuation at its ends, but for that of "-5", ".5" and "'em"."""
        if text.isalnum():
            return text
        marks = "".join(c for c in text if _is_punctuation(c))
        elided = text.strip(marks.replace("'", ""))
        if not (elided.startswith("'") and elided.endswith("'")) and self._pronouncer.knows(elided):
            return elided
        bare = text.strip(marks)
        sign = re.search(r"(-?\.|-)?$", text[: text.index(bare)]) if bare[:1].isdigit() else None
        return sign[0] + bare if sign else bare

    def _pronounceable(self, readings: list[Reading]) -> tuple[Reading, ...]:
        can_say = self._pronouncer.can_say
        narrowed = (tuple(tuple(filter(can_say, words)) for words in r) for r in readings)
        return tuple(filter(all, narrowed)) or tuple(readings[:1])


def _pieces(word: str, place: str) -> Iterator[list[Reading]]:
    for match in _PIECE.finditer(word):
        kind = str(match.lastgroup)
        text = match[kind]
        if kind == "minus":
            yield [as_reading("minus|negative")]
        elif kind == "hour":
            yield [as_reading("o'clock|hundred")]
        elif kind == "ordinal":
            yield ordinal_readings(text)
        elif kind == "decade":
            yield decade_readings(text)
        elif kind == "numeral":
            whole, *fractions = text.split(".")
            yield from [numeral_readings(whole)] if whole else []
            for digits in fractions:
                yield [as_reading("point")]
                yield numeral_readings(digits)
        elif kind == "letters" or text in _SIGNS:
            yield [(_SIGNS.get(text, (text,)),)]
        elif kind == "unclear" or not _is_punctuation(text):
            raise InputError(
                f"{place}: cannot tell how to say the {text!r} of {word!r}; "
                "write it in words, or give its phones in 'lexicon'"
            )


def _is_punctuation(character: str) -> bool:
    return unicodedata.category(character)[0] == "P" and character not in _SIGNS
