import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support.commands import thinwire
from tests.support.lab_bench import PLUGIN
from tests.support.speech import RATE, VOICES, say, write_wav
from thinwire.cli.figures import summary
from thinwire.graphs.runtime.graph import Graph
from thinwire.graphs.runtime.inputs import open_input
from thinwire.lab.corpus.manifest import Recording
from thinwire.lab.scoring.evaluation import evaluate, evaluate_leaving_out
from thinwire.stages.errors import InputError, ModelError


def heard(figures):
    return [transcript["hypothesis"] for transcript in figures["transcripts"]]


@pytest.mark.parametrize("graph", ["linked", "codes", "plain"])
def test_it_hears_what_recognize_hears(bench, graph):
    plan = bench.trained(graph, recordings=bench.recordings[:6])
    expected = [Graph(plan).recognize(item.path)[0].text for item in bench.recordings]
    figures = evaluate(plan, bench.recordings)
    assert heard(figures) == expected
    assert figures["speakers_in_training"] == list(VOICES[:2])
    assert figures["payload_bit_rate"] == (None if graph == "plain" else 4 * 50)
    assert (figures["wire_bit_rate"] is None) == (graph != "linked")
    assert "95 % interval" in "".join(summary(figures))


def test_the_rates_are_those_of_the_packetizers_own_counters_whatever_is_lost(bench):
    plan = bench.trained("linked", {"channel.loss": 1})
    opened = open_input(plan, bench.recordings[0].path)
    pipeline = opened.pipeline(plan)
    pipeline.push(*opened.messages)
    sent = pipeline.stages["packetizer"].sent
    figures = evaluate(plan, bench.recordings[:1])
    assert figures["speech_seconds"] == pytest.approx(sent.frames / 50)
    assert figures["wire_bit_rate"] == pytest.approx(8 * sent.wire_bytes * 50 / sent.frames, 1e-4)
    assert figures["deletions"] == 1


def test_the_utterances_of_a_file_are_joined_and_silence_is_not_billed(bench):
    plan = bench.trained("codes")
    path = write_wav(bench.folder / "two.wav", say("six zero", pause_s=2))
    figures = evaluate(plan, [Recording(path, ("six", "zero"))])
    assert len(heard(figures)[0].split()) == 2
    assert figures["speech_seconds"] < 3


def test_a_rejected_word_is_an_error(bench):
    figures = evaluate(
        bench.trained("plain", {"nearest_outline.reject_above": -1}), bench.recordings
    )
    assert (figures["word_accuracy"], figures["deletions"], figures["rejection_rate"]) == (0, 9, 1)


def test_nothing_sent_has_no_bit_rate(bench):
    path = write_wav(bench.folder / "silence.wav", np.zeros(RATE))
    figures = evaluate(bench.trained("linked"), [Recording(path, ())])
    assert (figures["payload_bit_rate"], figures["string_accuracy"]) == (None, 1)


def test_each_recording_gets_its_own_draws_and_a_rerun_the_same(bench):
    plan = bench.trained("linked", {"channel.loss": 0.8})
    first, second = (heard(evaluate(plan, bench.recordings[:1] * 20)) for _ in range(2))
    assert first == second
    assert len(set(first)) > 1


def test_a_speaker_who_is_left_out_cannot_teach_a_word(bench):
    renamed = [replace(r, words=(r.words[0] + r.speaker,)) for r in bench.recordings]
    assert evaluate(bench.trained("plain", recordings=renamed), renamed)["word_accuracy"] == 1
    figures = evaluate_leaving_out(bench.untrained("plain"), renamed)
    assert (figures["substitutions"], figures["speakers_in_training"]) == (9, [])


@pytest.mark.parametrize(("speaker", "why"), [("", "has no speaker"), ("a", "no speaker to train")])
def test_leaving_out_needs_speakers(bench, speaker, why):
    recordings = [replace(item, speaker=speaker) for item in bench.recordings]
    with pytest.raises(InputError, match=why):
        evaluate_leaving_out(bench.untrained("plain"), recordings)


def test_an_untrained_graph_or_no_readable_file_is_refused(bench):
    with pytest.raises(ModelError, match="thinwire train"):
        evaluate(bench.untrained("plain"), bench.recordings)
    with pytest.raises(InputError, match=r"(?s)gone\.wav.*no recording could be read"):
        evaluate(bench.trained("plain"), [Recording(bench.folder / "gone.wav", ("one",))])


def test_the_command_reports_a_bad_file_and_scores_the_rest(bench):
    bench.trained("plain").model.save(bench.folder / "model")
    bench.write("bad.wav", "not audio")
    bench.write("more.csv", bench.manifest.read_text() + "bad.wav,one,awb\n")
    options = "--graph", "plain.yaml", "--model", "model", "--plugin", PLUGIN, "--json"
    done = thinwire("evaluate", "more.csv", *options, cwd=bench.folder, status=1)
    figures = json.loads(done.stdout)
    assert (figures["word_accuracy"], figures["recordings"]) == (1, 9)
    assert "bad.wav" in figures["unreadable"][0]
    assert "leave out 1 of 10 recordings" in done.stderr
    assert "warning: the model was trained on 3 of the test speakers" in done.stderr
