"""The Python API, on the default graph."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import thinwire
from tests.support.speech import DIGITS, RATE, VOICES, known_miss, say, write_wav


@pytest.fixture(scope="module")
def graph():
    return thinwire.load()


def hear(graph, samples, step=4000, **options):
    stream = graph.stream(RATE, **options)
    pushed = [stream.push(samples[n : n + step]) for n in range(0, len(samples), step)]
    return [result for results in (*pushed, stream.finish()) for result in results]


def texts(results):
    return [result.text for result in results]


@pytest.mark.parametrize("voice", VOICES)
def test_digits_alone_and_in_a_string(graph, voice):
    assert texts(hear(graph, say(" ".join(DIGITS), voice))) == list(DIGITS)
    for string in ("nine one one four", "four oh seven"):
        assert texts(hear(graph, say(string, voice, 0.02))) == [string]


@pytest.mark.parametrize(
    "voice", [pytest.param("awb", marks=known_miss('its lone "oh" is rejected')), "rms", "slt"]
)
def test_oh_alone(graph, voice):
    words = [*DIGITS, "oh"]
    assert texts(hear(graph, say(" ".join(words), voice))) == words


@pytest.mark.parametrize("setting", [200, 800, 1600])
def test_other_bit_rates(setting):
    graph = thinwire.load(settings={"vq_encoder.bit_rate": setting})
    assert texts(hear(graph, say("six zero"))) == ["six", "zero"]


@pytest.mark.parametrize("voice", VOICES)
def test_other_words_are_rejected(graph, voice):
    assert texts(hear(graph, say("help seven banana", voice))) == ["", "seven", ""]


def test_a_file_and_any_cut_of_its_samples_agree(graph, tmp_path):
    samples = (say("three eight") * 32767).astype(np.int16)
    results = graph.recognize(write_wav(tmp_path / "clip.wav", samples))
    assert results == hear(graph, samples, step=160) == hear(graph, samples[:, None] / 32768)
    (three,), (eight,) = (result.words for result in results)
    assert 0.7 < three.start < three.end < 1.5 < 1.9 < eight.start < eight.end < 2.7


def test_partial_results_come_while_the_speaker_talks(graph):
    samples = say("two four six eight two four six eight", pause_s=0.1)
    partial = graph.stream(RATE, partials=True).push(samples[: -RATE // 2])[-1]
    assert not partial.final
    assert partial.text.startswith("two four six")


def test_a_fixed_length_and_a_word_list():
    settings = {"search.length": 2, "search.words": "two,six", "search.threshold": 0.5}
    samples = np.concatenate(
        [say("six two", pause_s=0.1), say("six"), say("nine one", pause_s=0.1)]
    )
    assert texts(hear(thinwire.load(settings=settings), samples)) == ["six two", "", ""]


def test_threads_share_a_graph(graph):
    with ThreadPoolExecutor(4) as pool:
        heard = pool.map(lambda word: texts(hear(graph, say(word), step=400)), DIGITS)
    assert list(heard) == [[word] for word in DIGITS]


@pytest.mark.parametrize(
    ("samples", "why"),
    [(np.zeros((9, 2)), "mono"), (np.array([np.nan]), "NaN"), (np.arange(9), "floats or int16")],
)
def test_bad_samples_are_refused_and_the_stream_goes_on(graph, samples, why):
    stream = graph.stream(RATE)
    with pytest.raises(thinwire.ThinwireError, match=why):
        stream.push(samples)
    assert texts(stream.push(say("five"))) == ["five"]


def test_a_graph_that_gives_no_words_is_refused():
    with pytest.raises(thinwire.ThinwireError, match="not words"):
        thinwire.load("mfcc")
