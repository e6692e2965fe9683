"""The vectorised DTW against dtw-python and a plain reference."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thinwire.stages.recognition.templates.medoids import medoids
from thinwire.stages.recognition.templates.warping import TemplateBank, with_relaxed_ends


def local_distances(one, other):
    return np.linalg.norm(one[:, None] - other, axis=2)


def plain_distance(one, other):
    local = local_distances(one.frames, other.frames)
    total, best = np.full((len(local) + 1, len(local.T) + 1), np.inf), np.inf
    for (i, j), d in np.ndenumerate(local):
        entry = one.skip_costs[:i].sum() + other.skip_costs[:j].sum()
        here = min(min(entry, total[i, j]) + 2 * d, total[i, j + 1] + d, total[i + 1, j] + d)
        total[i + 1, j + 1] = here
        best = min(best, here + one.skip_costs[i + 1 :].sum() + other.skip_costs[j + 1 :].sum())
    return best / sum(local.shape)


@pytest.mark.parametrize("width", [1, 7, 26])
def test_fixed_endpoints_agree_with_dtw_python(width):
    from dtw import dtw

    rng = np.random.default_rng(width)
    spoken, *templates = (rng.normal(size=(rng.integers(2, 70), width)) for _ in range(36))
    expected = []
    for template in templates:
        local = local_distances(spoken, template)
        # dtw-python weighs the first cell once; Sakoe and Chiba, and the thesis, twice.
        total = dtw(local, step_pattern="symmetric2", distance_only=True).distance + local[0, 0]
        expected.append(total / sum(local.shape))
    bank = TemplateBank([with_relaxed_ends(template, 0) for template in templates])
    np.testing.assert_allclose(bank.distances(with_relaxed_ends(spoken, 0)), expected, rtol=1e-5)


@given(
    lengths=st.lists(st.integers(1, 16), min_size=2, max_size=20),
    width=st.integers(1, 18),
    free_frames=st.integers(0, 5),
    skip_cost=st.sampled_from([np.inf, 0.5, 3.0]),
)
def test_relaxed_endpoints_agree_with_a_plain_reference(lengths, width, free_frames, skip_cost):
    rng = np.random.default_rng(lengths)
    spoken, *templates = (
        with_relaxed_ends(rng.normal(size=(n, width)), free_frames, skip_cost) for n in lengths
    )
    expected = [plain_distance(spoken, template) for template in templates]
    np.testing.assert_allclose(TemplateBank(templates).distances(spoken), expected, atol=1e-4)


def test_slack_forgives_just_so_many_frames():
    word = np.random.default_rng(0).normal(size=(30, 7))
    bank = TemplateBank([with_relaxed_ends(word, 5)])
    assert bank.distances(with_relaxed_ends(np.pad(word.repeat(2, 0), ((5, 5), (0, 0))), 5)) == 0
    assert bank.distances(with_relaxed_ends(np.pad(word.repeat(2, 0), ((6, 5), (0, 0))), 5)) > 0


def test_medoids_match_an_exhaustive_search():
    rng = np.random.default_rng(0)
    points = np.array([[0, 0], [6, 0], [0, 6]]).repeat([3, 5, 9], 0) + rng.normal(size=(17, 2))
    distances = local_distances(points, points)
    best = min(combinations(range(17), 3), key=lambda rows: distances[list(rows)].min(0).sum())
    assert medoids(distances, 3) == list(best)


def test_medoids_of_equal_items_are_distinct():
    assert medoids(np.zeros((3, 3)), 5) == [0, 1, 2]
