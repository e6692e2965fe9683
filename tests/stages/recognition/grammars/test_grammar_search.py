"""Typed phrases against scores that are sure of their phones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_softmax

from tests.support.phones import SCORES, hear, hear_file, scores_of, search_with
from thinwire.stages.errors import InputError, ParameterError
from thinwire.stages.harness import utterance
from thinwire.stages.messages import Result
from thinwire.stages.recognition.acoustic.voice_network import UNITS
from thinwire.stages.recognition.pronunciation.dictionary import all_words, look_up


@pytest.mark.parametrize(
    ("typed", "said", "shown"),
    [
        ("Open the GATE!", "open the gate", "open the gate"),
        ("I\u2019d like that, please.", "i'd like that please", "i'd like that please"),
        ("Caf\u00e9 No\u00ebl", "cafe noel", "caf\u00e9 no\u00ebl"),
        ("gate 12", "gate twelve", "gate 12"),
        ("gate 12", "gate one two", "gate 12"),
        ("room 101", "room one oh one", "room 101"),
        ("room 101", "room a hundred and one", "room 101"),
        ("in 1984", "in nineteen eighty four", "in 1984"),
        ("the 21st floor", "the twenty first floor", "the 21st floor"),
        ("-2.5 or 50%", "minus two point five or fifty percent", "-2.5 or 50%"),
        ("bay B12", "bay b twelve", "bay b12"),
        ("R&D", "r and d", "r&d"),
        ("left-hand turn-off", "left hand turn off", "left-hand turn-off"),
        ("VHF", "v h f", "vhf"),
        ("call IT", "call i t", "call it"),
        ("CALL IT", "call it", "call it"),
        ("room 12345", "room twelve thousand three hundred forty five", "room 12345"),
        ("code 552", "code double five two", "code 552"),
        ("code 10007777", "code one triple oh double seven double seven", "code 10007777"),
        ("the 80s or 1990's", "the eighties or nineteen nineties", "the 80s or 1990's"),
        ("pump #2", "pump number two", "pump #2"),
    ],
)
def test_typed_text_is_heard_as_it_is_read_aloud(typed, said, shown):
    result = hear(search_with([typed, "something else"]), said)
    assert (result.text, result.slots) == (shown, {})
    assert result.confidence > 0.95


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "text", ["go\n\n# A note.\nstop // Another.", "#JSGF V1.0;\npublic <a> = go | stop;"]
)
def test_a_file_is_read_however_it_was_saved(tmp_path, encoding, line_end, text):
    (tmp_path / "g.txt").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert [hear_file(tmp_path / "g.txt", said).text for said in ("go", "stop")] == ["go", "stop"]


def test_a_lexicon_replaces_the_dictionary_and_the_guess(tmp_path):
    assert list(search_with(["route", "zorblat"]).next_grammar.guesses) == ["zorblat"]
    (tmp_path / "own.dic").write_text("Route T R AE1 K\nzorblat G OW1\n")
    stage = search_with(["route", "zorblat"], lexicon=tmp_path / "own.dic")
    assert not stage.next_grammar.guesses
    assert [hear(stage, said).text for said in ("track", "go", "route")] == ["route", "zorblat", ""]


def test_a_lexicon_in_other_phones_is_refused(tmp_path):
    (tmp_path / "own.dic").write_text("go G OW\nstop s t Q p\n")
    with pytest.raises(ParameterError, match=r"own\.dic:2: 'stop'"):
        search_with(["go"], lexicon=tmp_path / "own.dic")


@pytest.mark.parametrize(
    "said", ["good morning", "open", "open the window", "please do not open the gate today", ""]
)
def test_other_speech_gives_no_text(said):
    result = hear(search_with(["open the gate", "close the gate"]), said)
    assert (result.text, result.slots) == ("", {})


def test_a_typed_word_spans_the_words_that_say_it():
    gate, number = hear(search_with(["gate 21"]), "gate twenty one").words
    assert (gate.start, gate.end, number.start, number.end) == (0, 0.24, 0.24, 1.0)


def test_guesses_come_while_the_phrase_is_said():
    messages = utterance(scores_of("open the north gate"), SCORES)
    *guesses, final, _ = search_with(["open the north gate"]).fork().accept_all(messages)
    assert guesses[0].text == "open"
    assert final.final
    assert not any(guess.final for guess in guesses)


@given(st.integers(0, 1000))
def test_the_best_phrases_are_those_of_an_exhaustive_search(seed):
    torch = pytest.importorskip("torch")
    phrases = ["go", "goat", "gate", "get", "no", "note", "neat", "kneel", "stop", "stay"]
    scores = log_softmax(np.random.default_rng(seed).normal(0, 2, (9, SCORES.width)), axis=1)

    def cost(phrase):
        """With the scores made very large, CTC's sum over timings is that of the best timing."""
        columns = torch.tensor(UNITS.spell(look_up(phrase)[0]))
        sharp = torch.tensor(1e4 * (scores - 2 * np.eye(SCORES.width)[0]))
        return torch.nn.functional.ctc_loss(sharp, columns, [9], [len(columns)], reduction="sum")

    phrases = [phrase for phrase in phrases if len(look_up(phrase)) == 1]
    stage = search_with(phrases, n_best=4, blank_cost=2, beam=1000, threshold=1)
    result = stage.fork().accept_all(utterance(scores, SCORES))[-2]
    assert [other.text for other in result.alternatives] == sorted(phrases, key=cost)[:4]
    assert not result.words


def test_a_phrase_is_found_among_fifty_thousand():
    rng = np.random.default_rng(0)
    words = rng.choice([w for w in all_words() if w.isalpha()], (50_000, 2)).tolist()
    stage = search_with([*map(" ".join, words), "margaret hamilton"])
    assert hear(stage, "margaret hamilton").text == "margaret hamilton"
    assert hear(stage, "margaret hamburger").text == ""


def test_a_count_can_go_with_any_of_thousands_of_items():
    items = [word for word in all_words() if word.isalpha()][::50]
    counts = "|".join(map(str, range(1, 1000)))
    stage = search_with(f"public <a> = ({counts}) {{n}} ({'|'.join(items)}|wrenches) {{item}};")
    for said, count in (("two", "2"), ("two hundred and six", "206")):
        assert hear(stage, f"{said} wrenches").slots == {"n": count, "item": "wrenches"}


def test_the_ways_to_say_a_phrase_take_one_place_among_the_best():
    rooms = ["room 100", "room 200", "room 300"]
    result = hear(search_with(rooms, n_best=3, beam=200), "room one hundred")
    assert sorted(other.text for other in result.alternatives) == rooms


def test_other_speech_gives_no_guess():
    messages = utterance(scores_of("the weather in the mountains is fine"), SCORES)
    output = search_with(["call bob"]).fork().accept_all(messages)
    assert [message.text for message in output if isinstance(message, Result)] == [""]


@pytest.mark.parametrize(
    ("source", "message"),
    [(5, "a string, a Path"), ("orders.jsgf", r"Path\('orders"), (["go [now]"], "phrase 1: '.'")],
)
def test_a_grammar_must_be_text_or_plain_phrases(source, message):
    with pytest.raises(InputError, match=message):
        search_with(source)
