"""Looking words up in the CMU Pronouncing Dictionary, without parsing all of it."""

from bisect import bisect_left
from functools import cache
from pathlib import Path

CMUDICT = Path(__file__).with_name("cmudict.dic")
PHONES = (
    *("AA", "AE", "AH", "AO", "AW", "AY", "B", "CH", "D", "DH", "EH", "ER", "EY", "F", "G", "HH"),
    *("IH", "IY", "JH", "K", "L", "M", "N", "NG", "OW", "OY", "P", "R", "S", "SH", "T", "TH", "UH"),
    *("UW", "V", "W", "Y", "Z", "ZH"),
)


def look_up(word: str) -> tuple[tuple[str, ...], ...]:
    """A lower-case word's pronunciations, the usual one first; none if it is not there."""
    words, lines = _entries()
    first = bisect_left(words, word)
    stop = bisect_left(words, word + " ", first)
    return tuple(tuple(line.split()[1:]) for line in lines[first:stop])


def all_words() -> list[str]:
    """Each word once, in sorted order."""
    return list(dict.fromkeys(_entries()[0]))


@cache
def _entries() -> tuple[list[str], list[str]]:
    lines = [line for line in CMUDICT.read_text("ascii").splitlines() if line[0] != ";"]
    return [line.partition(" ")[0] for line in lines], lines
