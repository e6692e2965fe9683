"""The dictionary, and guesses at the words that it lacks."""

import pytest

from thinwire.lab.training.graphones import align_lexicon, error_rates
from thinwire.stages.recognition.lexicon import read_lexicon
from thinwire.stages.recognition.pronunciation.dictionary import CMUDICT, PHONES, look_up
from thinwire.stages.recognition.pronunciation.guesser import Guesser, english_guesser


@pytest.fixture(scope="module")
def dictionary():
    return read_lexicon(CMUDICT)


def test_bisection_finds_what_reading_the_whole_file_does(dictionary):
    assert all(look_up(word) == spoken for word, spoken in dictionary.items())
    assert {p for spoken in dictionary.values() for phones in spoken for p in phones} == set(PHONES)


@pytest.mark.parametrize(
    ("word", "phones"),
    [
        ("splick", "S P L IH K"),
        ("snarfing", "S N AA R F IH NG"),
        ("phlotation", "F L OW T EY SH AH N"),
        ("quidge's", "K W IH JH IH Z"),
    ],
)
def test_made_up_words_are_said_as_english_readers_say_them(word, phones):
    assert not look_up(word)
    assert " ".join(english_guesser().guess(word)) == phones


def test_a_guesser_learns_from_some_words_to_say_others(dictionary):
    entries = [(word, spoken) for word, spoken in dictionary.items() if word.isalpha()]
    guesser = Guesser(*align_lexicon(dict(entries[::20])))
    _, phone_error = error_rates(guesser, dict(entries[10::400]))
    assert phone_error < 0.2
