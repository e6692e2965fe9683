"""The thesis, commands, hmm and an4 graphs, from audio to words."""

import numpy as np
import pytest

from tests.support.commands import thinwire
from tests.support.speech import (
    CLIPS,
    CORPUS,
    RATE,
    ROOT,
    clip,
    known_miss,
    needs_corpus,
    say,
    write_wav,
)
from thinwire.graphs.loading.spec import as_settings
from thinwire.graphs.runtime.graph import Graph
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.plan import Plan
from thinwire.lab.alignment import align_file
from thinwire.lab.corpus.manifest import Recording, read_manifest
from thinwire.lab.scoring.evaluation import evaluate
from thinwire.lab.training.trainer import train
from thinwire.stages.errors import GraphError, InputError, ModelError

COMMANDS = {"零": "zero", "lights on": "banana", "six": "six"}


def trained(graph, recordings):
    plan = load_plan(graph, to_train=True)
    return Plan(plan.spec, train(plan, recordings))


def words_in(plan, samples):
    stream = Graph(plan).stream(RATE)
    return [result.text for result in stream.push(samples) + stream.finish() if result.words]


def retake(samples, speed):
    return np.interp(np.arange(0, len(samples), speed), np.arange(len(samples)), samples)


def enrolled(folder, vocabulary):
    recordings = []
    for label, word in vocabulary.items():
        for speed in (0.96, 1.04):
            path = write_wav(folder / f"{word}{speed}.wav", retake(say(word), speed))
            recordings.append(Recording(path, tuple(label.split())))
    return trained("commands", recordings)


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    return enrolled(tmp_path_factory.mktemp("recordings"), COMMANDS)


@pytest.fixture(scope="module")
def phones():
    words = [item for item in read_manifest(CLIPS) if item.words[0] not in ("help", "banana")]
    return trained("an4", words)


@pytest.fixture(scope="module")
def spoken(tmp_path_factory):
    return write_wav(tmp_path_factory.mktemp("spoken") / "it.wav", say("six zero"))


def test_commands_hears_its_words_at_any_level(commands):
    for gain in (1, 0.03):
        assert words_in(commands, gain * say("six zero banana")) == ["six", "零", "lights on"]


@pytest.mark.parametrize(
    "word", ["zero", pytest.param("help", marks=known_miss('a knock and "two" pass for "help"'))]
)
def test_commands_rejects_other_words_and_a_knock(tmp_path, word):
    commands = enrolled(tmp_path, COMMANDS | {"零": word})
    knock = say("")
    knock[3000:3800] += np.random.default_rng(0).normal(size=800) * np.geomspace(0.3, 0.01, 800)
    assert words_in(commands, np.concatenate([knock, say("six")])) == ["six"]
    strict = commands.with_settings(as_settings({"dtw.threshold": 0.9}))
    assert words_in(strict, say("two six three")) == ["six"]


def test_graphs_keep_the_default_handset(commands, phones):
    def handset(plan):
        return [(node.id, node.values) for node in plan.between(until="packetizer")]

    digits = load_plan("digits")
    for plan in (commands, phones):
        assert handset(plan) == handset(digits)
        ours, theirs = (p.model.checkpoints["vq_encoder"].arrays for p in (plan, digits))
        np.testing.assert_equal(ours, theirs)


def test_phone_models_hear_a_string(phones):
    assert words_in(phones, say("four seven six", pause_s=0.1)) == ["four seven six"]


def test_alignment_finds_words_and_phones_across_a_pause(phones, spoken):
    alignment = align_file(phones, spoken, ["SIX", "zero"])
    assert [span.label for span in alignment.words] == ["six", "zero"]
    assert [span.label for span in alignment.phones] == ["S", "IH", "K", "S", "Z", "IH", "R", "OW"]
    begins_s = 0.8
    for span in alignment.words:
        loud = np.flatnonzero(np.abs(clip(span.label)) > 0.01) / RATE + begins_s
        assert (span.start, span.end) == pytest.approx((loud[0], loud[-1]), abs=0.22)
        begins_s += len(clip(span.label)) / RATE + 0.8
    assert alignment.phones[0].start == alignment.words[0].start
    assert alignment.phones[3].end == alignment.words[0].end


def test_alignment_says_why_it_cannot(phones, spoken, tmp_path):
    with pytest.raises(ModelError, match="lacks sixty"):
        align_file(phones, spoken, ["sixty"])
    with pytest.raises(InputError, match="too short for the transcript"):
        align_file(phones, spoken, ["seven"] * 50)
    with pytest.raises(InputError, match="no speech"):
        align_file(phones, write_wav(tmp_path / "quiet.wav", say("")), ["six"])
    with pytest.raises(GraphError, match="no 'search' stage"):
        align_file(load_plan("thesis"), spoken, ["six"])


def test_the_network_aligns_too(spoken):
    alignment = align_file(load_plan("digits"), spoken, ["six", "zero"])
    assert [span.label for span in alignment.phones][:4] == ["S", "IH", "K", "S"]
    assert 0.6 < alignment.words[0].start < 1.6 < alignment.words[1].start


def test_align_prints_a_line_for_each_word(phones, spoken, tmp_path):
    phones.model.save(tmp_path / "phones.model")
    done = thinwire("align", spoken, "six zero", "--model", tmp_path / "phones.model")
    expected = align_file(phones, spoken, ["six", "zero"]).words
    assert done.stdout.splitlines() == [f"{a:.2f}\t{b:.2f}\t{word}" for word, a, b in expected]


@needs_corpus
def test_the_thesis_graph_knows_other_takes_of_its_speakers():
    fsdd = [r for r in read_manifest(CORPUS / "english-train.csv") if "fsdd" in r.speaker]
    plan = trained("thesis", [item for item in fsdd if item.path.stem[-2] != "_"])
    figures = evaluate(plan, [item for item in fsdd if item.path.stem[-2] == "_"])
    assert figures["payload_bit_rate"] == pytest.approx(400)
    assert figures["word_accuracy"] >= 0.88


def test_a_tw_file_of_the_thesis_graph_gives_what_its_audio_gives(tmp_path):
    graph = Graph(load_plan("thesis"))
    stored = graph.recognize(ROOT / "tests" / "fixtures" / "v1" / "thesis.tw")
    live = graph.recognize(write_wav(tmp_path / "said.wav", say("four two seven")))
    assert [(r.text, r.start) for r in stored] == [(r.text, r.start) for r in live]
