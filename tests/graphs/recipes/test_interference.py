"""The shipped digit graphs on what is not a digit: talk, tones, beeps and other talkers."""

import subprocess
from functools import cache

import numpy as np
import pytest
import soundfile
import soxr

import thinwire
from benchmarks.interference import conditions, hush, in_a_quiet_room, signals
from tests.support.speech import CLIPS, DIGITS, RATE, VOICES, clip, known_miss, say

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


def test_talk_gives_no_digit(talk):
    assert [hear(samples) for samples in talk] == [""] * len(talk)


def test_signals_give_no_digit():
    heard = [hear(sound) for sound in signals()]
    assert heard == [""] * len(heard)


def test_the_network_knows_all_signals_but_one_when_an_old_handset_sends_them():
    assert sum(bool(hear(sound, endpointer__ignore_tones=False)) for sound in signals()) <= 1


MISSES = {"clipped by 20 dB": known_miss('its "nine" is rejected')}


@pytest.mark.parametrize(
    "condition", [pytest.param(name, marks=MISSES.get(name, ())) for name in conditions([])]
)
def test_digits_come_through(condition, talk):
    change = conditions(talk)[condition]
    for voice, text in zip(VOICES, ("four two seven", "nine", "three zero"), strict=True):
        samples = say(text, voice, pause_s=0.03)
        assert hear(change(0.5 * samples / np.abs(samples).max())) == text


@pytest.mark.parametrize("voice", VOICES)
def test_each_clip_as_it_is_trimmed(voice):
    words = [*DIGITS, "oh"]
    heard = [graph().recognize(CLIPS / word / f"{voice}.flac") for word in words]
    assert [" ".join(result.text for result in results) for results in heard] == words


@pytest.mark.parametrize("count", [3, 4, 5])
def test_a_length_takes_only_that_many_digits(count):
    text = " ".join(DIGITS[2 : 2 + count])
    assert hear(say(text, pause_s=0.05), search__length=4) == (text if count == 4 else "")


def test_a_lexicon_alone_replaces_the_digits(tmp_path):
    (path := tmp_path / "mine.dic").write_text("help HH EH L P\n")
    samples = np.r_[clip("help"), hush(1), clip("seven")]
    assert hear(samples, search__lexicon=str(path), search__threshold=0.1) == "help"


def test_a_word_of_little_confidence_is_left_out(talk):
    def confidences(**settings):
        results = graph(search__threshold=0, **settings).stream(RATE).push(samples)
        return [word.confidence for result in results for word in result.words]

    samples = in_a_quiet_room(np.concatenate(talk[:4]))
    assert min(confidences(search__word_threshold=0)) < 0.1 <= min(confidences())


@pytest.mark.parametrize("name", ["hmm", "thesis"])
def test_the_other_audio_graphs_ignore_call_tones(name):
    assert [hear(sound, name) for sound in list(signals())[:10]] == [""] * 10


@pytest.mark.parametrize("name", ["hmm", "amr-bitstream", "gsm-bitstream"])
def test_the_hmm_graphs_reject_much_talk(name, talk):
    assert sum(not hear(samples, name) for samples in talk) >= len(talk) / 3


@pytest.mark.parametrize("name", ["amr-bitstream", "gsm-bitstream"])
def test_the_bitstream_graphs_take_most_signals_for_silence(name):
    heard = [hear(sound, name) for sound in signals()]
    assert heard.count("") >= 0.75 * len(heard)
