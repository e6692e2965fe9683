import json
from dataclasses import asdict

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ttest_rel
from statsmodels.stats.contingency_tables import mcnemar as reference_mcnemar

from tests.support.commands import thinwire
from thinwire.cli.figures import verdict
from thinwire.lab.scoring.comparison import compare, mcnemar, read_transcripts
from thinwire.lab.scoring.error_rates import Transcript
from thinwire.stages.errors import InputError


def system(errors, folder="clips", speakers=3):
    """Recordings of four words, each with this many of them wrong."""
    return [
        Transcript(f"{folder}/{n}.wav", f"s{n % speakers}", "a a a a", "b " * e + "a " * (4 - e))
        for n, e in enumerate(errors)
    ]


@given(st.integers(0, 400), st.integers(0, 400))
def test_mcnemar_agrees_with_statsmodels(first, second):
    expected = reference_mcnemar([[5, first], [second, 7]], exact=True).pvalue
    assert mcnemar(first, second) == pytest.approx(expected)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), max_size=40))
def test_matched_pairs_agree_with_scipy(counts):
    first, second = zip((1, 0), (0, 0), *counts, strict=True)
    figures = compare(system(first), system(second))
    assert figures["matched_pairs_p"] == pytest.approx(ttest_rel(first, second).pvalue)
    assert figures["difference"] == (sum(first) - sum(second)) / (4 * len(first))


@pytest.mark.parametrize(("second", "p"), [([1, 1, 1], 1), ([0, 0, 0], 0.25)])
def test_differences_that_are_all_alike_prove_little(second, p):
    assert compare(system([1, 1, 1]), system(second))["matched_pairs_p"] == pytest.approx(p)


def test_a_gain_that_one_speaker_alone_enjoys_is_doubted():
    figures = compare(system([1, 0, 0] * 20), system([0] * 60))
    assert list(verdict(figures, "A", "B"))[-1] == (
        "B is better on these speakers, but that may not hold for others."
    )


def test_recordings_pair_by_name_whatever_the_order_and_folder(caplog):
    figures = compare(system([0, 1, 2, 3]), system([0, 1, 2], "/data/clips")[::-1])
    assert (figures["recordings"], figures["difference"]) == (3, 0)
    assert "left out: 1" in caplog.text


def test_a_file_that_is_listed_twice_counts_twice():
    assert compare(system([1]) + system([0]), system([0]) * 2)["only_second_right"] == 1


@pytest.mark.parametrize(
    ("other", "why"),
    [
        ([Transcript("x/y.wav", "", "a", "a")], "share no recording"),
        ([], "share no recording"),
        ([Transcript("clips/0.wav", "", "b", "b")], "transcripts differ"),
    ],
)
def test_other_recordings_are_refused(other, why):
    with pytest.raises(InputError, match=why):
        compare(system([0]), other)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("word accuracy 90 %", "not the output"),
        ("[]", "not the output"),
        ('{"version": 1, "transcripts": [{"path": 3}]}', "not the output"),
        ('{"version": 2}', "needs a newer Thinwire"),
    ],
)
def test_other_files_are_refused(tmp_path, text, why):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=why):
        read_transcripts(tmp_path / "a.json")


def test_the_command_reads_what_any_shell_saved(tmp_path):
    for name, errors, encoding in (("a", [0] * 9, "utf-8"), ("b", [1, 2, 0] * 3, "utf-16")):
        saved = {"version": 1, "transcripts": [asdict(t) for t in system(errors)]}
        (tmp_path / name).write_text(json.dumps(saved), encoding)
    figures = json.loads(thinwire("compare", "a", "b", "--json", cwd=tmp_path).stdout)
    assert figures["word_accuracy"] == [1, 0.75]
    assert figures["mcnemar_p"] == pytest.approx(2 / 2**6)
