"""The graphs, models and `.tw` files that users made with each release still work."""

import json

import pytest

import thinwire
from tests.release.public import (
    CLIPS,
    GRAMMAR,
    REPORT,
    SAID,
    V1,
    V2,
    each_release,
    run,
    write_speech,
)

BIT_RATES = [400, 800, 1600]
VOICE_BIT_RATES = [200, 400, 600, 800]
# A file of one short utterance has 13 bytes before the codes and a check of 2 bytes after them.
CODES = slice(13, -2)


def words(results):
    return [result.text for result in results]


@each_release
def test_a_graph_its_model_and_its_tw_file(tmp_path, release):
    graph = thinwire.load(release / "graph.yaml")
    for path in (release / "graph.tw", write_speech(tmp_path / "said.wav", SAID)):
        assert words(graph.recognize(path)) == SAID.split()
    stored = graph.recognize(release / "graph.tw")
    assert [(r.start, r.end) for r in stored] == [(0.74, 1.39), (2.11, 2.59), (3.3, 4.03)]


@pytest.mark.parametrize("graph", ["digits", "hmm"])
def test_a_tw_file_made_with_the_digits_codebook(graph):
    """This fails if the codebook is replaced, as users' files and handsets then would."""
    assert words(thinwire.load(graph).recognize(V1 / "digits.tw")) == SAID.split()


def test_a_tw_file_of_the_thesis_graph():
    stored = thinwire.load("thesis").recognize(V1 / "thesis.tw")
    assert [result.start for result in stored] == [0.68, 2.05, 3.24]
    assert words(stored)[1:] == ["two", "seven"]  # this graph mishears the "four"


@each_release
@pytest.mark.parametrize("bit_rate", BIT_RATES)
def test_a_tw_file_at_each_bit_rate_gives_its_words(release, bit_rate):
    graph = thinwire.load("digits", settings={"vq_encoder.bit_rate": bit_rate})
    assert words(graph.recognize(release / f"digits-{bit_rate}.tw")) == SAID.split()


@pytest.mark.parametrize("bit_rate", BIT_RATES)
def test_the_same_clip_still_gives_the_same_code_bits(tmp_path, bit_rate):
    """Finding utterances is no part of the codec, so the whole clip is coded as one."""
    settings = ["--set", "endpointer.enabled=false", "--set", f"vq_encoder.bit_rate={bit_rate}"]
    run("encode", CLIPS / "seven" / "rms.flac", "-o", tmp_path / "seven.tw", *settings)
    released = (V1 / f"whole-clip-{bit_rate}.tw").read_bytes()[CODES]
    assert released in (tmp_path / "seven.tw").read_bytes()


@each_release
def test_a_users_commands_model(tmp_path, release):
    """It was trained with `--graph commands` on the clips of banana, four, help and seven."""
    model, said = release / "commands.model", "help banana seven"
    speech = write_speech(tmp_path / "said.wav", said)
    assert run("recognize", speech, "--model", model).split() == said.split()
    graph = thinwire.load("commands", model=model)
    assert words(graph.recognize(release / "commands.tw")) == said.split()


@pytest.mark.parametrize("name", [*(f"voice-{rate}" for rate in VOICE_BIT_RATES), "voice-erased"])
def test_a_voice_1_tw_file_gives_its_words(name):
    """`voice-erased.tw` has version 2 of the format. A server kept it after losing a datagram."""
    assert run("recognize", V2 / f"{name}.tw", "--grammar", GRAMMAR).strip() == REPORT


def test_a_voice_1_tw_file_is_read_without_naming_a_graph():
    assert "water" in run("recognize", V2 / "voice-400.tw").lower()


@pytest.mark.parametrize("bit_rate", VOICE_BIT_RATES)
def test_the_same_clip_still_gives_the_same_voice_1_bits(tmp_path, bit_rate):
    settings = ["--graph", "dictation", "--set", "endpointer.enabled=false", "--bit-rate", bit_rate]
    run("encode", CLIPS / "seven" / "rms.flac", "-o", tmp_path / "seven.tw", *settings)
    released = (V2 / f"voice-whole-clip-{bit_rate}.tw").read_bytes()[CODES]
    assert released in (tmp_path / "seven.tw").read_bytes()


def assert_has_the_fields_of(released, present):
    """Keys may be added, and a retrained model may give other times and confidences."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_has_the_fields_of(value, present[key])
    elif isinstance(released, list):
        for before, now in zip(released, present, strict=True):
            assert_has_the_fields_of(before, now)
    elif isinstance(released, float):
        assert isinstance(present, float)
    else:
        assert present == released


def test_the_json_of_a_grammars_result(monkeypatch):
    monkeypatch.chdir(V2)
    options = ["--grammar", GRAMMAR, "--json", "--set", "search.n_best=1"]
    present = json.loads(run("recognize", "voice-400.tw", *options))
    assert_has_the_fields_of(json.loads((V2 / "report.json").read_text()), present)
    assert present["slots"] == {"state": "safe", "need": "water"}
