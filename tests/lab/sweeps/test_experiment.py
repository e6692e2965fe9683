from pathlib import Path

import pytest

from tests.support.speech import ROOT, needs_corpus
from thinwire.graphs.loading.problems import Problems
from thinwire.lab.corpus.manifest import Recording
from thinwire.lab.corpus.selection import select
from thinwire.lab.sweeps.experiment import read_experiment
from thinwire.lab.sweeps.folds import prepare
from thinwire.stages.errors import GraphError

SHIPPED = sorted((ROOT / "experiments").glob("*.yaml"))
SOUND = "\ngraph: codes.yaml\ntrain: clips.csv\ntest: clips.csv\n"


def test_cases_are_merged_key_by_key_and_the_last_axis_runs_fastest(bench):
    experiment, folds = prepare(
        bench.experiment("""
            graph: codes.yaml
            train: {manifest: clips.csv, not_speakers: slt}
            test: {manifest: clips.csv, speakers: [slt]}
            set: {plp.order: 6, vq_encoder.bits: 2}
            grid:
              system:
                as it is:
                other: {set: {plp.order: 7}, test: {words: "z*"}}
              test.vq_encoder.bit_rate: [100, null]
        """)
    )
    assert [point.labels for point in experiment.points] == [
        ("as it is", "100"),
        ("as it is", "null"),
        ("other", "100"),
        ("other", "null"),
    ]
    (fold,) = folds[2]
    assert {item.speaker for item in fold.training} == {"awb", "rms"}
    assert [(item.speaker, item.words) for _, item in fold.testing] == [("slt", ("zero",))]

    def values(spec):
        return {f"{s.id}.{k}": v.value for s in spec.stages for k, v in s.settings.items()}

    common = {"framer.step_ms": "20", "plp.order": "7", "vq_encoder.bits": "2"}
    assert values(fold.train_spec) == common
    assert values(fold.test_spec) == common | {"vq_encoder.bit_rate": "100"}


def test_mistakes_come_all_at_once_with_their_lines(bench):
    path = bench.experiment("""
        graph: codes.yaml
        train: clips.csv
        test: {manifest: clips.csv, speeker: awb}
        shwo: words
        grid:
          vq_encoder.bits: [4, 99]
          plp.ordr: [5]
    """)
    with pytest.raises(GraphError) as caught:
        prepare(path)
    assert [line.removeprefix(str(path)) for line in str(caught.value).splitlines()] == [
        ":4: unknown key 'speeker'; did you mean 'speakers'?",
        ":5: unknown key 'shwo'; did you mean 'show'?",
        ":7: vq_encoder.bits: should be less than or equal to 12, not '99'",
        ":8: plp.ordr: unknown key; did you mean 'order'?",
    ]


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("\ngraph: codes.yaml", "nothing to test on"),
        ("\ngraph: codes.yaml\ntest: clips.csv", ":2: nothing trains 'vq_encoder'"),
        (SOUND.replace("codes", "gone"), r":2: .*gone\.yaml: no such graph"),
        (SOUND.replace("codes.yaml", "[a, b]"), ":2: 'graph' takes one value"),
        (SOUND.replace("test: clips", "test: gone"), r":4: .*gone\.csv"),
        (SOUND + "model: gone.model", ":5: .*no such model"),
        (SOUND + "show: [accuracy]", "did you mean 'word_accuracy'"),
        (SOUND + "leave_one_speaker_out: perhaps", ":5: .*should be false, or true"),
        (SOUND + "grid: [a]", "'grid' should be 'key: value' pairs"),
        (SOUND + "grid: {plp.order: 5}", "should be a list"),
        (SOUND + "grid: {plp.order: [5, 5]}", "lists 5 twice"),
        (SOUND + "grid: {order: [5]}", "a list cannot vary 'order'"),
        (SOUND + "grid: {a: {b: {plp.order: 5}}}", "unknown key 'plp.order'"),
        (SOUND + "grid: {test.speakers: [nobody]}", "no row of clips.csv passes"),
        (SOUND + "grid: {test.noise.snr_db: [5]}", "no stage 'noise'"),
        (SOUND + "grid: {a: {b: {test: {prepend: [noize]}}}}", "did you mean 'noise'"),
        (SOUND + "set: {nearest_outline.enabled: no}", "not words"),
        (SOUND + "grid:" + "".join(f"\n  a.{x}: {[*range(30)]}" for x in "xyz"), "10,000 points"),
    ],
)
def test_a_mistake_is_found_before_any_work(bench, text, why):
    with pytest.raises(GraphError, match=why):
        prepare(bench.experiment(text))


def test_a_manifest_is_read_in_its_code_page_and_spelt_as_the_model_spells(bench):
    rows = f"path,text,speaker\n{bench.recordings[0].path},1,\u0416\n"
    (bench.folder / "old.csv").write_text(rows, "cp1251")
    _, ((fold,),) = prepare(bench.experiment("\ngraph: thesis\ntest: old.csv"), "cp1251")
    assert [(item.words, item.speaker) for _, item in fold.testing] == [(("one",), "\u0416")]


@pytest.mark.parametrize(
    ("text", "why"), [("version: 2", "newer Thinwire"), ("a: b", "no version"), ("", "not an exp")]
)
def test_the_version_is_checked(bench, text, why):
    with pytest.raises(GraphError, match=why):
        prepare(bench.write("e.yaml", text))


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({"speakers": ["a*"]}, "xy"),
        ({"words": ["one", "two"]}, "xz"),
        ({"not_words": ["two"]}, "xy"),
        ({"paths": ["b/*"]}, "z"),
        ({"paths": ["[xz].wav"], "not_speakers": ["bo"]}, "x"),
    ],
)
def test_filters(filters, expected):
    recordings = [
        Recording(Path("/data/ab/x.wav"), ("one",), "al"),
        Recording(Path("/data/ab/y.wav"), ("one", "help"), "ann"),
        Recording(Path("/data/b/z.wav"), ("one", "two"), "bo"),
    ]
    assert "".join(item.path.stem for item in select(recordings, filters)) == expected


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_experiment_is_well_formed(path):
    problems = Problems()
    assert read_experiment(path, problems).points
    problems.raise_any()


@needs_corpus
@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_experiment_fits_its_graphs(path):
    experiment, folds = prepare(path)
    assert len(folds) == len(experiment.points)
