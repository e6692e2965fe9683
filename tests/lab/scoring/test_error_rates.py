import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest, ttest_1samp

from thinwire.cli.figures import details
from thinwire.lab.scoring.error_rates import Transcript, align, score
from thinwire.lab.scoring.intervals import error_interval, jackknife_margin

strings = st.lists(st.sampled_from(["one", "two", "数字"]), max_size=7)


def edit_distance(said, heard):
    row = list(range(len(heard) + 1))
    for n, word in enumerate(said, 1):
        above, row = row, [n]
        for m, other in enumerate(heard):
            row.append(min(above[m] + (word != other), above[m + 1] + 1, row[-1] + 1))
    return row[-1]


@given(strings, strings)
def test_the_alignment_keeps_every_word_and_has_the_fewest_errors(said, heard):
    pairs = align(said, heard)
    assert [a for a, _ in pairs if a] == said
    assert [b for _, b in pairs if b] == heard
    assert sum(a != b for a, b in pairs) == edit_distance(said, heard)


def test_a_worked_example():
    figures = score(
        [
            Transcript("a", "ann", "One two", "one two"),
            Transcript("b", "ann", "one two three", "one six three four"),
            Transcript("c", "bo", "five", ""),
            Transcript("d", "bo", "", ""),
        ]
    )
    assert [figures[key] for key in ("substitutions", "deletions", "insertions")] == [1, 1, 1]
    assert figures["word_accuracy"] == 3 / 6
    assert figures["string_accuracy"] == figures["rejection_rate"] == 2 / 4
    assert {name: own["word_accuracy"] for name, own in figures["speakers"].items()} == {
        "ann": 3 / 5,
        "bo": 0,
    }
    assert figures["confusions"] == {
        "": {"four": 1},
        "five": {"": 1},
        "one": {"one": 2},
        "three": {"three": 1},
        "two": {"six": 1, "two": 1},
    }


def test_recordings_without_words_have_no_word_accuracy():
    figures = score([Transcript("a", "", "", "one"), Transcript("b", "", "", "")])
    assert figures["word_accuracy"] is figures["word_accuracy_interval"] is None
    assert (figures["insertions"], figures["rejection_rate"]) == (1, 0.5)


def test_a_large_vocabulary_gets_a_list_of_mistakes_instead_of_a_matrix():
    right = [Transcript("a", "", f"w{n}", f"w{n}") for n in range(40)]
    lines = list(details(score([*right, *[Transcript("b", "", "w1", "w2")] * 3])))
    assert [line.split() for line in lines[1:]] == [["said", "heard", "times"], ["w1", "w2", "3"]]


@pytest.mark.parametrize("errors", [0, 2, 10])
def test_speakers_who_are_alike_give_wilsons_interval(errors):
    expected = binomtest(5 * errors, 50).proportion_ci(method="wilson")
    assert error_interval([errors] * 5, [10] * 5) == pytest.approx(tuple(expected))


def test_equal_clusters_give_students_margin():
    counts = np.array([1, 7, 2, 0, 12])
    low, high = ttest_1samp(counts / 20, 0).confidence_interval()
    assert jackknife_margin(counts, [20] * 5) == pytest.approx((high - low) / 2)


@pytest.mark.parametrize("sizes", [[30] * 4, [14] * 10, [100, 100] + [2] * 79])
def test_the_interval_covers_the_truth_when_speakers_differ(sizes):
    rng, trials, truth = np.random.default_rng(1), 500, 0.2
    covered = naive = 0
    for _ in range(trials):
        errors = rng.binomial(sizes, rng.beta(2, 8, len(sizes)))
        low, high = error_interval(errors.tolist(), sizes)
        covered += low <= truth <= high
        low, high = error_interval([errors.sum()], [sum(sizes)])
        naive += low <= truth <= high
    assert covered / trials > 0.9 > naive / trials


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 10)), max_size=6), st.integers(0, 9))
def test_the_interval_holds_the_estimate_however_many_insertions(clusters, first_errors):
    errors, sizes = zip((first_errors, 3), *clusters, strict=True)
    low, high = error_interval(errors, sizes)
    assert 0 <= low <= sum(errors) / sum(sizes) <= high < np.inf
