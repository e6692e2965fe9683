"""English numbers, from numerals to the ways of saying them and back.

One numeral has several readings: 101 may be "one oh one" or "a hundred and one". The first half of
this module lists them, so that a grammar can accept each. The second half goes the other way. It
scans spoken words from the left, takes the longest amount that they form, and joins the digits of
amounts that follow each other.
"""

import re
from collections.abc import Iterator, Sequence
from typing import TypeAlias

Reading: TypeAlias = tuple[tuple[str, ...], ...]
"""Spoken words in order, with the choice of words for each position."""

_SMALL = (
    *("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"),
    *("eleven", "twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen"),
    "nineteen",
)
_TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_SCALES = {"billion": 10**9, "million": 10**6, "thousand": 1000, "hundred": 100}
_ORDINALS = {"one": "first", "two": "second", "three": "third", "five": "fifth"}
_ORDINALS |= {"eight": "eighth", "nine": "ninth", "twelve": "twelfth"}
_VALUES = {word: value for value, word in enumerate(_SMALL)} | {"oh": 0, "niner": 9}
_VALUES |= {word: 10 * value for value, word in enumerate(_TENS, 2)}
_DIGITS = {word: value for word, value in _VALUES.items() if value < 10}
_REPEATS = {"double": 2, "triple": 3}
_MOST_DIGITS = 12


def as_reading(text: str) -> Reading:
    """Words with spaces between them, where "zero|oh" is a choice."""
    return tuple(tuple(words.split("|")) for words in text.split())


def numeral_readings(numeral: str) -> list[Reading]:
    """Digit by digit, with "double" or without; as an amount unless it is long; and in pairs."""
    digits = numeral.replace(",", "")
    texts = [_one_by_one(digits), _with_repeats(digits)]
    is_amount = len(digits) <= 6 or len(digits.rstrip("0")) <= 3 or "," in numeral
    if digits[0] != "0" and len(digits) <= _MOST_DIGITS and is_amount:
        texts += _amounts(int(digits))
    if len(digits) in (3, 4) and not digits.endswith("000"):
        last = "hundred" if digits.endswith("00") else _pair(digits[-2:])
        texts.append(f"{_pair(digits[:-2])} {last}")
    return [as_reading(text) for text in dict.fromkeys(texts)]


def ordinal_readings(numeral: str) -> list[Reading]:
    """The readings of "21st", given "21"."""
    digits, readings = numeral.replace(",", ""), []
    for text in _amounts(int(digits)) if len(digits) <= _MOST_DIGITS else [_one_by_one(digits)]:
        *before, (last, *_) = as_reading(text)
        regular = last[:-1] + "ieth" if last in _TENS else last + "th"
        readings.append((*before, (_ORDINALS.get(last, regular),)))
    return readings


def decade_readings(numeral: str) -> list[Reading]:
    """The readings of "1980s", given "1980"."""
    endings = (reading for reading in numeral_readings(numeral) if len(reading[-1]) == 1)
    return [(*before, (re.sub("y$", "ie", last) + "s",)) for *before, (last,) in endings]


def _with_repeats(digits: str) -> str:
    """With "double" and "triple". Four of a digit are two doubles, not a triple and a single."""
    names = {count: f"{name} " for name, count in _REPEATS.items()}
    runs = re.finditer(r"(.)\1\1(?!\1(?!\1))|(.)\2?", digits)
    return " ".join(names.get(len(run[0]), "") + _one_by_one(run[0][0]) for run in runs)


def _one_by_one(digits: str) -> str:
    return " ".join("zero|oh" if digit == "0" else _SMALL[int(digit)] for digit in digits)


def _pair(digits: str) -> str:
    return _one_by_one(digits) if digits[0] == "0" else _amount(int(digits), "")


def _amounts(number: int) -> list[str]:
    texts = dict.fromkeys(_amount(number, joiner) for joiner in ("", "and "))
    return [f"one|a{text[3:]}" if text.startswith("one ") else text for text in texts]


def _amount(number: int, joiner: str) -> str:
    for name, scale in _SCALES.items():
        if number >= scale:
            head, rest = f"{_amount(number // scale, joiner)} {name}", number % scale
            return f"{head} {joiner * (rest < 100)}{_amount(rest, joiner)}" if rest else head
    if number < 20:
        return _SMALL[number]
    return _TENS[number // 10 - 2] + (f" {_SMALL[number % 10]}" if number % 10 else "")


def with_numerals(text: str) -> str:
    """The text with each run of number words as one numeral."""
    return " ".join(word for word, _, _ in numeral_spans(text.split()))


def numeral_spans(words: Sequence[str]) -> Iterator[tuple[str, int, int]]:
    """Each numeral or other word, with the index of its first word and that after its last.

    Numbers that follow each other are written together, so "sixty six thirty three" is 6633.
    """
    owners, parts = [], []
    for number, word in enumerate(words):
        own = word.split("-") if _VALUES.keys() >= set(word.split("-")) else [word]
        owners += [number] * len(own)
        parts += own
    parts += ["", "", ""]  # These make it safe to look ahead.
    stop = 0
    while stop < len(owners):
        first, numeral = stop, ""
        while group := _group(parts, stop):
            numeral, stop = numeral + group[0], group[1]
        stop = max(stop, first + 1)
        text = "0" * numeral.startswith(".") + numeral or parts[first]
        yield text, owners[first], owners[stop - 1] + 1


def _group(words: Sequence[str], at: int) -> tuple[str, int] | None:
    """The characters of the number that begins here, and where it stops."""
    if words[at] in _REPEATS and words[at + 1] in _DIGITS:
        return str(_DIGITS[words[at + 1]]) * _REPEATS[words[at]], at + 2
    if words[at] == "point" and words[at + 1] != "point" and _group(words, at + 1):
        return ".", at + 1
    value, stop = _amount_at(words, at, 10**_MOST_DIGITS)
    return (str(value), stop) if stop > at else None


def _amount_at(words: Sequence[str], at: int, limit: int) -> tuple[int, int]:
    """The longest amount from here whose scale words are under a limit, and where it stops."""
    if words[at] == "a" and _SCALES.get(words[at + 1], limit) < limit:
        value, stop = 1, at + 1
    elif words[at] not in _VALUES:
        return 0, at
    elif words[at] in _TENS and _DIGITS.get(words[at + 1]):
        value, stop = _VALUES[words[at]] + _DIGITS[words[at + 1]], at + 2
    else:
        value, stop = _VALUES[words[at]], at + 1
    while value and (scale := _SCALES.get(words[stop], limit)) < limit and value < min(scale, 1000):
        value, stop = value * scale, stop + 1
        first = stop + (words[stop] == "and")
        rest, end = _amount_at(words, first, scale)
        # In "two hundred three hundred" and "eight hundred five five", another number has begun.
        repeated = _SCALES.get(words[end]) == scale
        digit_by_digit = first == stop and rest < 10 and words[end] in _DIGITS
        if 0 < rest < scale and not repeated and not digit_by_digit:
            value, stop = value + rest, end
    return value, stop
