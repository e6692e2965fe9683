"""The graphs `voice` and `dictation`, from sound to text."""

import numpy as np
import pytest
import soxr

import thinwire
from tests.support.sentences import (
    DEMO,
    DEMO_TEXT,
    NOT_SPEECH,
    RATE_HZ,
    amid_quiet,
    demo_samples,
    needs_flite,
    spoken,
    word_error,
)
from tests.support.speech import CORPUS, known_miss, needs_corpus
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import read_manifest
from thinwire.lab.scoring.evaluation import evaluate

pytest.importorskip("ctranslate2")


both_graphs = pytest.mark.parametrize("graph", ["voice", "dictation"])


def results_of(samples, rate_hz=RATE_HZ, graph="dictation", **settings):
    named = {name.replace("__", "."): value for name, value in settings.items()}
    stream = thinwire.load(graph, settings=named).stream(rate_hz)
    return stream.push(samples) + stream.finish()


def text_of(*arguments, **settings):
    return " ".join(result.text for result in results_of(*arguments, **settings) if result.words)


@pytest.mark.parametrize(
    "graph", ["dictation", pytest.param("voice", marks=known_miss('"need" is heard as "lead"'))]
)
def test_the_demo_is_heard_word_for_word(graph):
    (result,) = thinwire.load(graph).recognize(DEMO)
    assert word_error(DEMO_TEXT, result.text) == 0


@both_graphs
def test_a_sentence_has_times_and_confidences(graph):
    (result,) = thinwire.load(graph).recognize(DEMO)
    assert len(result.words) == len(DEMO_TEXT.split())
    assert result.confidence > 0.7
    times = [result.start, *(t for w in result.words for t in (w.start, w.end)), result.end]
    assert times == sorted(times)
    speech_s = np.flatnonzero(np.abs(demo_samples()) > 0.02) / RATE_HZ
    assert result.words[0].end < speech_s[0] + 0.5
    assert result.words[-1].end == pytest.approx(speech_s[-1], abs=0.4)


def test_telephone_audio_is_understood():
    assert word_error(DEMO_TEXT, text_of(soxr.resample(demo_samples(), RATE_HZ, 8000), 8000)) < 0.15


@both_graphs
@pytest.mark.parametrize("name", NOT_SPEECH)
def test_other_sounds_give_no_text_even_with_push_to_talk(name, graph):
    assert text_of(amid_quiet(NOT_SPEECH[name]), graph=graph, endpointer__enabled=False) == ""
    assert text_of(amid_quiet(NOT_SPEECH[name]), graph=graph) == ""


@needs_flite
def test_a_far_talker_who_begins_first_is_not_written_out():
    samples = np.pad(demo_samples(), (3 * RATE_HZ, 0))
    talk = np.resize(
        spoken("The minister said that the new bridge will open in March."), len(samples)
    )
    mixed = amid_quiet(samples + talk * demo_samples().std() / talk.std() * 10 ** (-26 / 20))
    assert "minister" in text_of(mixed, graph="dictation")
    assert word_error(DEMO_TEXT, text_of(mixed, graph="voice")) < 0.25


def test_voice_reads_the_older_codec_with_its_own_settings():
    encoder = thinwire.Encoder("dictation", rate_hz=RATE_HZ)
    datagrams = encoder.push(demo_samples()) + encoder.finish()
    decoder = thinwire.Decoder("voice", settings={"whisper.model": "openai/whisper-tiny"})
    (result,) = [result for datagram in datagrams for result in decoder.push(datagram)]
    older = thinwire.Decoder("dictation", settings={"whisper.model": "openai/whisper-tiny"})
    assert [result.words] == [r.words for datagram in datagrams for r in older.push(datagram)]
    assert word_error(DEMO_TEXT, result.text) < 0.5


@needs_flite
def test_a_single_word_is_kept():
    assert word_error("yes", text_of(amid_quiet(spoken("Yes.")))) == 0


@needs_flite
@pytest.mark.parametrize(
    "word", ["water", pytest.param("help", marks=known_miss('it is heard as "jump"'))]
)
def test_a_repeated_word_is_kept(word):
    assert text_of(amid_quiet(spoken(", ".join([word] * 4) + "."))).lower().count(word) == 4


@needs_flite
def test_a_prompt_gives_the_spelling_of_a_name():
    samples = amid_quiet(spoken("Tell Catherine that we are on the way."))
    assert "Kathryn" not in text_of(samples)
    assert "Kathryn" in text_of(samples, whisper__prompt="Kathryn is here. Ask Kathryn.")


@needs_flite
@pytest.mark.parametrize("endpointer", [True, False])
def test_speech_without_a_pause_loses_nothing_at_a_windows_edge(endpointer):
    text = (
        "We left the village early in the morning and followed the river to the north until we "
        "came to the old bridge where the road turns into the forest and there we stopped to eat "
        "and to look at the map because nobody was sure which way the others had gone the day "
        "before and the weather was getting worse every hour so we decided to climb the hill "
        "behind the farm and try the radio again from the top where we could see the whole valley "
        "and the small white houses along the coast and after a long time somebody answered and "
        "told us to wait for the boat which would bring food and water before the evening"
    )
    samples = spoken(text)
    assert len(samples) > 32 * RATE_HZ
    assert word_error(text, text_of(amid_quiet(samples), endpointer__enabled=endpointer)) < 0.05


@needs_corpus
@both_graphs
def test_strangers_are_understood(graph):
    recordings = read_manifest(CORPUS.with_name("sentences") / "read-test.csv")[::12]
    figures = evaluate(load_plan(graph), recordings)
    assert figures["word_accuracy"] > 0.8
    assert figures["speakers_in_training"] == []
