"""Numbers, from their words to numerals and back."""

from functools import cache
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from whisper_normalizer.english import EnglishNumberNormalizer

from tests.support.phones import hear, search_with
from thinwire.stages.recognition.grammars.numerals import numeral_readings, with_numerals


@cache
def numbers():
    return search_with(None, numerals=True)


@pytest.mark.parametrize(
    ("said", "numeral"),
    [
        ("sixty six thirty three", "6633"),
        ("double five two", "552"),
        ("triple oh seven", "0007"),
        ("four hundred and twelve", "412"),
        ("a hundred", "100"),
        ("nineteen oh five", "1905"),
        ("twelve hundred", "1200"),
        ("two thousand and one", "2001"),
        ("twenty thousand three hundred six", "20306"),
        ("eight hundred five five five", "800555"),
        ("one two niner point five", "129.5"),
        ("point zero five", "0.05"),
        ("one point twenty five", "1.25"),
        ("two million five hundred thousand", "2500000"),
        ("sixty", "60"),
        ("oh", "0"),
    ],
)
def test_numbers_are_written_as_numerals(said, numeral):
    assert hear(numbers(), said).text == numeral


def test_numbers_in_different_slots_stay_apart():
    grammar = "import <thinwire.numbers.*>; public <a> = point <digit> {row} <whole> {column};"
    assert hear(search_with(grammar, numerals=True), "point two sixty five").text == "point 2 65"


def test_other_words_part_numbers():
    assert (
        with_numerals("a gate and twenty-one of a thousand point") == "a gate and 21 of 1000 point"
    )


@given(st.integers(0, 999_999))
def test_every_reading_of_a_numeral_is_heard_as_it(number):
    for reading in numeral_readings(f"{number:,}"):
        for words in list(product(*reading))[:4]:
            assert hear(numbers(), " ".join(words)).text == str(number)


@given(st.integers(2, 999_999_999))
def test_whispers_normaliser_reads_an_amount_alike(number):
    readings = numeral_readings(f"{number:,}")
    plain = [r for r in readings[1:] if not {("double",), ("triple",)} & set(r)]
    amount = max(plain or readings, key=len)
    assert EnglishNumberNormalizer()(" ".join(words[0] for words in amount)) == str(number)
