"""Results that are a grammar's words, and how they are scored."""

import re
from dataclasses import dataclass

from thinwire.stages.messages import WrittenText
from thinwire.stages.recognition.grammars.numerals import with_numerals
from thinwire.stages.recognition.pronunciation.pronouncer import plain_form

_WORD = re.compile(r"[^\W_]+(?:(?:'|(?<=\d)[.,](?=\d))[^\W_]+)*")


@dataclass(frozen=True)
class TypedText(WrittenText):
    """Says that results are phrases as they were typed, with slots."""

    numerals: bool
    """Whether they may hold numerals, so that "seven" and "7" must agree."""

    def normalize(self, text: str) -> str:
        words = " ".join(_WORD.findall(plain_form(text))).replace(",", "")
        return re.sub(r"(?<=\d) (?=\d)", "", with_numerals(words)) if self.numerals else words
