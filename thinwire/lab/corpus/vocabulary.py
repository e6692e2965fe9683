"""Spelling a transcript's words the way that a graph does."""

import re
import unicodedata
from collections.abc import Collection
from typing import TYPE_CHECKING

from thinwire.stages.recognition.lexicon import read_lexicon
from thinwire.stages.recognition.units import Units
from thinwire.stages.stage import Learner

if TYPE_CHECKING:
    from thinwire.graphs.runtime.plan import Plan

DIGIT_WORDS = dict(
    zip("0123456789", "zero one two three four five six seven eight nine".split(), strict=True)  # noqa: SIM905
)
_NUMERALS = {word: numeral for numeral, word in DIGIT_WORDS.items()}
_LARGER_NUMBERS = frozenset({"ten", "eleven", "twelve", "twenty", "hundred"})
_PUNCTUATION = '.,;:!?"\u201c\u201d\u00a1\u00bf\u2026\u3001\u3002\uff01\uff0c\uff1f'


def vocabulary_of(plan: "Plan") -> tuple[str, ...]:
    """The words that a graph can say; before training, those that it can be taught, if fixed."""
    words: list[str] = []
    for stage_id, node in plan.nodes.items():
        output = plan.format_of(stage_id)
        if output.kind == "results" and isinstance(output.detail, tuple) and output.detail:
            return output.detail
        if isinstance(output.detail, Units):
            words += output.detail.lexicon
        elif output.kind == "scores" and "lexicon" in node.values:
            words += read_lexicon(node.values["lexicon"])
        elif output.kind == "results" and not issubclass(node.stage_type, Learner):
            words += node.values.get("words", ())
    return tuple(dict.fromkeys(words))


def split_words(text: str) -> list[str]:
    """The words in lower case, without the punctuation round them."""
    pieces = unicodedata.normalize("NFC", text).lower().split()
    return [word for piece in pieces if (word := piece.strip(_PUNCTUATION))]


class Speller:
    """Writes words as a vocabulary has them. A word that it lacks stays as it is."""

    def __init__(self, vocabulary: Collection[str]) -> None:
        self._known = {word.lower(): word for word in vocabulary}
        # If the vocabulary has words such as "ten", then 10 may not mean "one zero".
        self._digit_by_digit = _LARGER_NUMBERS.isdisjoint(self._known)

    def spell(self, text: str) -> tuple[str, ...]:
        words = (word for written in split_words(text) for word in self._spell(written))
        return tuple(self._known.get(word, word) for word in words)

    def _spell(self, word: str) -> list[str]:
        if word in self._known:
            return [word]
        # East Asian keyboards type letters and digits at full width.
        if (plain := unicodedata.normalize("NFKC", word)) != word:
            spelt = self._spell(plain)
            return spelt if self._known.keys() >= set(spelt) else [word]
        if _NUMERALS.get(word) in self._known:
            return [_NUMERALS[word]]
        # A spreadsheet may add decimals, or the apostrophe that keeps a leading zero.
        if number := re.fullmatch(r"'?([0-9]+)(?:[.,]00?)?", word):
            spoken = [digit if digit in self._known else DIGIT_WORDS[digit] for digit in number[1]]
            if (len(spoken) == 1 or self._digit_by_digit) and self._known.keys() >= set(spoken):
                return spoken
        return [word]
