"""What users stored with version 1 still opens. Never regenerate these files: migrate instead."""

import pytest

import thinwire
from tests.support.speech import ROOT, say, write_wav

FIXTURES = ROOT / "tests" / "fixtures" / "v1"
SAID = "four two seven"


def test_a_graph_its_model_and_its_tw_file(tmp_path):
    graph = thinwire.load(FIXTURES / "graph.yaml")
    for path in (FIXTURES / "graph.tw", write_wav(tmp_path / "said.wav", say(SAID))):
        assert [result.text for result in graph.recognize(path)] == SAID.split()
    stored = graph.recognize(FIXTURES / "graph.tw")
    assert [(r.start, r.end) for r in stored] == [(0.74, 1.39), (2.11, 2.59), (3.3, 4.03)]


@pytest.mark.parametrize(("graph", "codebook"), [("digits", "digits"), ("hmm", "digits")])
def test_a_tw_file_made_with_a_shipped_codebook(graph, codebook):
    """This fails if the codebook is replaced, as users' files and handsets then would."""
    results = thinwire.load(graph).recognize(FIXTURES / f"{codebook}.tw")
    assert [result.text for result in results] == SAID.split()


def test_a_tw_file_of_the_thesis_graph_gives_what_its_audio_gives(tmp_path):
    graph = thinwire.load("thesis")
    stored = graph.recognize(FIXTURES / "thesis.tw")
    live = graph.recognize(write_wav(tmp_path / "said.wav", say(SAID)))
    assert [result.start for result in stored] == [0.68, 2.05, 3.24]
    assert [(r.text, r.start) for r in stored] == [(r.text, r.start) for r in live]
