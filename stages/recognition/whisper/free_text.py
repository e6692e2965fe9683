"""Results that are free text, and how they are scored."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from thinwire.stages.messages import WrittenText
from thinwire.stages.recognition.whisper.hub import require_extra


@dataclass(frozen=True)
class FreeText(WrittenText):
    """Says that results may hold any words, with capitals, punctuation and numerals."""

    language: str

    def normalize(self, text: str) -> str:
        """Whisper's usual form for scoring, in which "Mr. 21" and "mister twenty-one" agree."""
        return " ".join(_normalizer(self.language == "en")(text).split())


@cache
def _normalizer(english: bool) -> Callable[[str], str]:
    require_extra("whisper", "whisper_normalizer")
    from whisper_normalizer.basic import BasicTextNormalizer
    from whisper_normalizer.english import EnglishTextNormalizer

    normalizer: Callable[[str], str] = EnglishTextNormalizer() if english else BasicTextNormalizer()
    return normalizer
