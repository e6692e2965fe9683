"""Transcripts as the phones that the network should find."""

import re
from contextlib import suppress

from thinwire.lab.corpus.vocabulary import DIGIT_WORDS
from thinwire.stages.errors import InputError
from thinwire.stages.recognition.acoustic.voice_network import UNITS
from thinwire.stages.recognition.pronunciation.pronouncer import Pronouncer, plain_form

_WORD = re.compile(r"[^\W_]+(?:'[^\W_]+)*")


def phone_columns(text: str, pronouncer: Pronouncer) -> tuple[int, ...] | None:
    """The columns of the words' usual pronunciations.

    It is None for a text in another script, or with a numeral that may have been read in many ways.
    """
    words = [DIGIT_WORDS.get(word, word) for word in _WORD.findall(plain_form(text))]
    with suppress(InputError):
        lexicon = pronouncer.lexicon(dict.fromkeys(words, ""))
        return tuple(column for word in words for column in UNITS.spell(lexicon[word][0]))
    return None
