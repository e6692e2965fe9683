"""The graphs, models and `.tw` files that users made with version 0.1.0 still work."""

import pytest

import thinwire
from tests.release.public import CLIPS, FIXTURES, SAID, run, write_speech

BIT_RATES = [400, 800, 1600]
# A file of one short utterance has 13 bytes before the codes and a check of 2 bytes after them.
CODES = slice(13, -2)


def words(results):
    return [result.text for result in results]


def test_a_graph_its_model_and_its_tw_file(tmp_path):
    graph = thinwire.load(FIXTURES / "graph.yaml")
    for path in (FIXTURES / "graph.tw", write_speech(tmp_path / "said.wav", SAID)):
        assert words(graph.recognize(path)) == SAID.split()
    stored = graph.recognize(FIXTURES / "graph.tw")
    assert [(r.start, r.end) for r in stored] == [(0.74, 1.39), (2.11, 2.59), (3.3, 4.03)]


@pytest.mark.parametrize("graph", ["digits", "hmm"])
def test_a_tw_file_made_with_the_digits_codebook(graph):
    """This fails if the codebook is replaced, as users' files and handsets then would."""
    assert words(thinwire.load(graph).recognize(FIXTURES / "digits.tw")) == SAID.split()


def test_a_tw_file_of_the_thesis_graph():
    stored = thinwire.load("thesis").recognize(FIXTURES / "thesis.tw")
    assert [result.start for result in stored] == [0.68, 2.05, 3.24]
    assert words(stored)[1:] == ["two", "seven"]  # this graph mishears the "four"


@pytest.mark.parametrize("bit_rate", BIT_RATES)
def test_a_tw_file_at_each_bit_rate_gives_its_words(bit_rate):
    graph = thinwire.load("digits", settings={"vq_encoder.bit_rate": bit_rate})
    assert words(graph.recognize(FIXTURES / f"digits-{bit_rate}.tw")) == SAID.split()


@pytest.mark.parametrize("bit_rate", BIT_RATES)
def test_the_same_clip_still_gives_the_same_code_bits(tmp_path, bit_rate):
    """Finding utterances is no part of the codec, so the whole clip is coded as one."""
    settings = ["--set", "endpointer.enabled=false", "--set", f"vq_encoder.bit_rate={bit_rate}"]
    run("encode", CLIPS / "seven" / "rms.flac", "-o", tmp_path / "seven.tw", *settings)
    released = (FIXTURES / f"whole-clip-{bit_rate}.tw").read_bytes()[CODES]
    assert released in (tmp_path / "seven.tw").read_bytes()


def test_a_users_commands_model(tmp_path):
    """It was trained with `--graph commands` on the clips of banana, four, help and seven."""
    model, said = FIXTURES / "commands.model", "help banana seven"
    speech = write_speech(tmp_path / "said.wav", said)
    assert run("recognize", speech, "--model", model).split() == said.split()
    graph = thinwire.load("commands", model=model)
    assert words(graph.recognize(FIXTURES / "commands.tw")) == said.split()
