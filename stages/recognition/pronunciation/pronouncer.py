"""Choosing a typed word's pronunciations for a model."""

import unicodedata
from collections.abc import Mapping

from thinwire.stages.errors import InputError
from thinwire.stages.recognition.lexicon import Lexicon
from thinwire.stages.recognition.pronunciation.dictionary import look_up
from thinwire.stages.recognition.pronunciation.guesser import LETTERS, english_guesser
from thinwire.stages.recognition.units import Units

_PLAIN_MARKS = str.maketrans("\u2018\u2019\u02bc\u00b4`\u2010\u2011\u2013\u2212", "'''''----")
_PLAIN_LETTERS = str.maketrans(
    {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "th", "þ": "th"}
    | {"\u0131": "i"}
)
_LONGEST_INITIALS = 4


def plain_form(word: str) -> str:
    """In lower case, with plain apostrophes and hyphens, and without invisible characters."""
    word = word.lower().translate(_PLAIN_MARKS)
    if word.isascii():
        return word
    composed = unicodedata.normalize("NFC", word)
    return "".join(c for c in composed if unicodedata.category(c) != "Cf")


class Pronouncer:
    """Finds the pronunciations of words.

    The user's lexicon is tried first. For other words, the model's lexicon and the dictionary are
    used together. A word that none of them has is guessed.
    """

    def __init__(self, units: Units, users_lexicon: Lexicon) -> None:
        self._phones = units.columns.keys()
        self._model_lexicon = {plain_form(word): spoken for word, spoken in units.lexicon.items()}
        self._user_lexicon = {plain_form(word): spoken for word, spoken in users_lexicon.items()}
        self._found: dict[str, tuple[tuple[str, ...], ...]] = {}
        self.guessed: set[str] = set()

    def is_listed(self, word: str) -> bool:
        """Whether the user's lexicon or the model's has the word."""
        return word in self._user_lexicon or word in self._model_lexicon

    def knows(self, word: str) -> bool:
        """Whether the word needs no guess."""
        return self.is_listed(word) or bool(look_up(word))

    def can_say(self, word: str) -> bool:
        """Whether the model has the phones of one of the word's pronunciations."""
        return bool(self._pronounceable(word))

    def lexicon(self, word_places: Mapping[str, str]) -> Lexicon:
        """The pronunciations of words, or `InputError` with the place of one that has none."""
        lexicon = {word: self._pronounceable(word) for word in word_places}
        if not (unpronounceable := [word for word, spoken in lexicon.items() if not spoken]):
            return lexicon
        word, others = unpronounceable[0], unpronounceable[1:]
        why = "is not in English letters"
        for phones in self._candidates(word)[:1]:
            lacking = next(phone for phone in phones if phone not in self._phones)
            why = f"is {' '.join(phones)}, but the model has no phone '{lacking}'"
        listed = ", ".join(others[:10]) + f" and {len(others) - 10} more" * (len(others) > 10)
        raise InputError(
            f"{word_places[word]}: {word!r} {why}; spell it in the model's phones in 'lexicon'"
            + f" (likewise {listed})" * bool(others)
        )

    def _pronounceable(self, word: str) -> tuple[tuple[str, ...], ...]:
        return tuple(phones for phones in self._candidates(word) if self._phones >= set(phones))

    def _candidates(self, word: str) -> tuple[tuple[str, ...], ...]:
        if word in self._user_lexicon:
            return self._user_lexicon[word]
        if word not in self._found:
            letters = _unaccented(word)
            spoken = (*self._model_lexicon.get(word, ()), *look_up(letters))
            if not spoken and set(letters) <= set(LETTERS):
                spoken = _guesses(letters)
                self.guessed.add(word)
            self._found[word] = tuple(dict.fromkeys(spoken))
        return self._found[word]


def _unaccented(word: str) -> str:
    if word.isascii():
        return word
    apart = unicodedata.normalize("NFKD", word.translate(_PLAIN_LETTERS))
    return "".join(c for c in apart if not unicodedata.combining(c))


def _guesses(word: str) -> tuple[tuple[str, ...], ...]:
    """A short word may be initials, and one without vowels can hardly be anything else."""
    guess = english_guesser().guess(word) if set(word) & set("aeiouy") else ()
    if guess and (len(word) > _LONGEST_INITIALS or "'" in word):
        return (guess,)
    initials = tuple(phone for c in word if c != "'" for phone in look_up(f"{c}.")[0])
    return tuple(filter(None, (guess, initials)))
