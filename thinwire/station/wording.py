"""Comparing what was typed with what was heard, whatever their case and punctuation."""

import re
import unicodedata
from collections.abc import Iterable


def plain_words(text: str) -> list[str]:
    """The words of a text in lower case, without accents or punctuation."""
    decomposed = unicodedata.normalize("NFKD", text.casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in decomposed if not unicodedata.combining(c)))


def phrases_in(text: str, phrases: Iterable[str]) -> list[str]:
    """The phrases that a text holds as whole words, in the order given."""
    heard = f" {' '.join(plain_words(text))} "
    return [p for p in phrases if (words := plain_words(p)) and f" {' '.join(words)} " in heard]


def search_query(typed: str) -> str:
    """An FTS5 query for the entries that have a word beginning with each typed word."""
    # Quotes keep words such as NOT and NEAR from being taken for operators.
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFC", typed))
    return " ".join(f'"{word}"*' for word in dict.fromkeys(words))
