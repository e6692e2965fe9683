"""The shipped digit graphs on what is not a digit: talk, tones, beeps and other talkers."""

import subprocess
from functools import cache

import numpy as np
import pytest
import soundfile
import soxr

import thinwire
from benchmarks.interference import in_a_quiet_room, signals
from tests.support.speech import DIGITS, RATE, VOICES, say

SENTENCES = (
    "please wait before you go over the bridge",
    "nobody knows why the weather is so fine",
    "she said that it was a free and even game",
    "the number you have dialled is not in service",
)


@cache
def graph(name="digits", **settings):
    return thinwire.load(name, settings={k.replace("__", "."): v for k, v in settings.items()})


def hear(samples, name="digits", **settings):
    stream = graph(name, **settings).stream(RATE)
    results = stream.push(in_a_quiet_room(samples)) + stream.finish()
    return " ".join(result.text for result in results if result.words)


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    path, spoken = tmp_path_factory.mktemp("talk") / "it.wav", []
    for voice in VOICES:
        for text in SENTENCES:
            subprocess.run(["flite", "-voice", voice, "-t", text, "-o", path], check=True)
            samples = soxr.resample(*soundfile.read(path), RATE)
            spoken.append(0.5 * samples / np.abs(samples).max())
    return spoken


@pytest.mark.parametrize("count", [3, 4, 5])
def test_a_length_takes_only_that_many_digits(count):
    text = " ".join(DIGITS[2 : 2 + count])
    assert hear(say(text, pause_s=0.05), search__length=4) == (text if count == 4 else "")


@pytest.mark.parametrize("name", ["hmm", "thesis"])
def test_the_other_audio_graphs_ignore_call_tones(name):
    assert [hear(sound, name) for sound in list(signals())[:10]] == [""] * 10


@pytest.mark.parametrize("name", ["hmm", "amr-bitstream", "gsm-bitstream"])
def test_the_hmm_graphs_reject_much_talk(name, talk):
    assert sum(not hear(samples, name) for samples in talk) >= len(talk) / 3
