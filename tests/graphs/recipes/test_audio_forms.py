"""The same speech gives the same words, however it was saved."""

import pytest

import thinwire
from tests.support.recordings import FORMS, encoded, hum
from tests.support.speech import say
from thinwire.cli.commands.recognize import command

TEXT = "four two seven"
SPOILED = {
    "offset.wav": lambda x: encoded(x + 0.2),
    "hum-50.wav": lambda x: encoded(x + hum(len(x), 50)),
    "hum-60.wav": lambda x: encoded(x + hum(len(x), 60)),
}


@pytest.fixture(scope="module")
def graph():
    return thinwire.load()


@pytest.mark.parametrize("name", FORMS | SPOILED)
def test_every_form_gives_the_same_words(name, graph, tmp_path):
    (path := tmp_path / name).write_bytes((FORMS | SPOILED)[name](say(TEXT)))
    assert [result.text for result in graph.recognize(path)] == TEXT.split()


def test_raw_samples_give_the_same_words(tmp_path, capsys):
    (path := tmp_path / "clip.pcm").write_bytes(encoded(say(TEXT), 16000, "RAW", "PCM_16"))
    command([str(path)], rate_hz=16000)
    assert capsys.readouterr().out.split() == TEXT.split()
