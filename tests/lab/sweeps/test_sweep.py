import csv
import json
import shutil

import pytest

from tests.support.speech import CLIPS
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.scoring.evaluation import evaluate, evaluate_leaving_out
from thinwire.lab.sweeps.folds import prepare
from thinwire.lab.sweeps.store import Store
from thinwire.lab.sweeps.sweep import Failure, Sweep
from thinwire.lab.sweeps.sweep_report import write_report

CODES = "\ngraph: codes.yaml\ntrain: clips.csv\ntest: clips.csv\n"


def sweep(bench, text):
    """Each point's outcome, and how many stages were trained and tests run to get them."""
    experiment, folds = prepare(bench.experiment(text))
    running = Sweep(folds, Store(bench.folder / "cache"))
    outcomes = dict(running.run())
    ordered = [outcomes[number] for number in range(len(experiment.points))]
    return ordered, (running.stages_trained, running.tests_run)


def test_only_what_a_setting_changes_is_trained_again(bench):
    grid = """grid:
      vq_encoder.bits: [3, 4]
      nearest_outline.points: [4, 8]
      test.nearest_outline.reject_above: [-1, 100]"""
    outcomes, work = sweep(bench, CODES + grid)
    assert work == (2 + 4, 8)
    assert outcomes[6]["rejection_rate"] == 1
    assert outcomes[7] == evaluate(bench.trained("codes"), bench.recordings)
    assert sweep(bench, CODES + grid) == (outcomes, (0, 0))
    assert sweep(bench, CODES + grid.replace("[4, 8]", "[4, 8.0, 5]"))[1] == (2, 4)


def test_a_changed_graph_recording_or_transcript_is_noticed(bench):
    shutil.copy(CLIPS / "two" / "awb.flac", bench.folder / "own.flac")
    bench.write("own.csv", "path,text,speaker\nown.flac,two,awb\n")
    text = CODES.replace("test: clips", "test: own")
    assert sweep(bench, text)[1] == (2, 1)
    shutil.copy(CLIPS / "six" / "awb.flac", bench.folder / "own.flac")
    (outcome,), work = sweep(bench, text)
    assert (outcome["transcripts"][0]["hypothesis"], work) == ("six", (0, 1))
    graph = (bench.folder / "codes.yaml").read_text()
    bench.write("codes.yaml", graph.replace("cepstrum", "{cepstrum: {count: 5}}"))
    assert sweep(bench, text)[1] == (1, 1)
    bench.write("clips.csv", bench.manifest.read_text().replace(",six,", ",sechs,"))
    assert sweep(bench, text)[0][0]["transcripts"][0]["hypothesis"] == "sechs"


def test_a_damaged_cache_is_made_anew(bench):
    first = sweep(bench, CODES)
    for file in (bench.folder / "cache").iterdir():
        file.write_bytes(file.read_bytes()[:50])
    assert sweep(bench, CODES) == first


def test_one_model_is_tested_on_another_graph_and_behind_other_stages(bench):
    grid = """grid:
      condition:
        same:
        linked: {test: {graph: linked.yaml}}
        noisy: {test: {prepend: [noise], set: {noise.snr_db: -20}}}"""
    (same, linked, noisy), work = sweep(bench, CODES + "set: {vq_encoder.bits: 5}\n" + grid)
    assert work == (2, 3)
    assert linked["transcripts"] == same["transcripts"]
    assert linked["wire_bit_rate"] > linked["payload_bit_rate"] == 250
    assert noisy["word_accuracy"] < 0.7 < same["word_accuracy"]


def test_without_training_the_model_is_used_and_a_new_one_is_noticed(bench):
    text = "\ngraph: plain.yaml\nmodel: own.model\ntest: clips.csv"
    for recordings in (bench.recordings[:2], bench.recordings):
        bench.trained("plain", recordings=recordings).model.save(bench.folder / "own.model")
        plan = load_plan(bench.folder / "plain.yaml", bench.folder / "own.model")
        assert sweep(bench, text) == ([evaluate(plan, bench.recordings)], (0, 1))


def test_a_stage_that_the_graph_keeps_is_not_trained(bench):
    bench.trained("codes").model.save(bench.folder / "own.model")
    bench.write(
        "kept.yaml",
        "{version: 1, extends: codes.yaml, model: own.model, training: {keep: [vq_encoder]}}",
    )
    assert sweep(bench, CODES.replace("codes", "kept"))[1] == (1, 1)


def test_leaving_one_speaker_out_equals_evaluate(bench):
    outcomes, work = sweep(bench, CODES + "leave_one_speaker_out: true")
    assert outcomes == [evaluate_leaving_out(bench.untrained("codes"), bench.recordings)]
    assert work == (6, 3)


def test_a_point_that_fails_leaves_the_others(bench):
    grid = "grid: {vq_encoder.bits: [12, 4], test.nearest_outline.points: [8, 3]}"
    outcomes, _ = sweep(bench, CODES + grid)
    assert "cannot train 4096 codewords" in outcomes[0].message
    assert outcomes[1] == outcomes[0]
    assert outcomes[2]["recordings"] == 9
    assert "trained with points=8, not 3" in outcomes[3].message


def test_a_file_that_was_unreadable_is_tried_again(bench):
    bench.write("bad.wav", "not audio")
    bench.write("more.csv", bench.manifest.read_text() + "bad.wav,one,awb\n")
    text = CODES.replace("test: clips", "test: more")
    assert len(sweep(bench, text)[0][0]["unreadable"]) == 1
    assert sweep(bench, text)[1] == (0, 1)


def test_the_report_keeps_labels_as_text(bench):
    labels = ["=1+1", "a|b <i>", "../$\\x$", "A b i"]
    text = (
        f"{CODES}title: Codes\nshow: [word_accuracy, wire_bit_rate]\ngrid:\n"
        f"  case: {json.dumps(dict.fromkeys(labels))}\n  test.nearest_outline.reject_above: [-1, 9]"
    )
    outcomes, _ = sweep(bench, text)
    outcomes[-1] = Failure("it broke")
    out = bench.folder / "out"
    markdown = write_report(prepare(bench.experiment(text))[0], outcomes, out)
    assert markdown.splitlines()[4:10] == [
        "| case | -1 | 9 |",
        "|---|---:|---:|",
        "| =1+1 | 0.0 | 100.0 |",
        r"| a\|b \<i\> | 0.0 | 100.0 |",
        r"| ../\$\\x\$ | 0.0 | 100.0 |",
        "| A b i | 0.0 | failed |",
    ]
    rows = list(csv.DictReader((out / "results.csv").read_text("utf-8-sig").splitlines()))
    assert list(rows[0].values())[:3] == ["'=1+1", "-1", "0.0"]
    assert rows[-1]["error"] == "it broke"
    assert [json.loads((out / row["file"]).read_text()) for row in rows[:-1]] == outcomes[:-1]
    assert len(list((out / "points").iterdir())) == 7
    for name in ("word_accuracy", "wire_bit_rate"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("labels", "places"),
    [(["0", "3", "10"], [0, 3, 10]), (["1", "0", "0.001"], [2, 0, 1]), (["8", "none"], [0, 1])],
)
def test_numbers_are_plotted_to_scale_unless_they_would_crowd(labels, places):
    from thinwire.lab.sweeps.plots import place_labels

    assert place_labels(labels).tolist() == places


def test_time_is_a_figure_if_it_is_shown_and_the_others_are_drawn_against_it(bench):
    text = CODES + "grid: {nearest_outline.points: [4, 8]}\nshow: [word_accuracy, real_time_factor]"
    experiment, folds = prepare(bench.experiment(text))
    first, again = (
        dict(Sweep(folds, Store(bench.folder / "cache"), timed=True).run()) for _ in range(2)
    )
    assert first == again
    assert all(outcome["real_time_factor"] > 0 for outcome in first.values())
    assert "Real time factor" in write_report(
        experiment, [first[0], first[1]], bench.folder / "out"
    )
    with (bench.folder / "out/results.csv").open(encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    assert float(row["real_time_factor"]) == pytest.approx(first[0]["real_time_factor"], abs=1e-6)
    assert (bench.folder / "out/word_accuracy.png").read_bytes().startswith(b"\x89PNG")
