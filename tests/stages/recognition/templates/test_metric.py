"""The learnt measure between frames, and the alignment that it rests on."""

import numpy as np
import pytest

from thinwire.stages.recognition.templates.metric import best_path, in_metric, learn_metric


@pytest.mark.parametrize("seed", range(8))
def test_the_path_is_dtw_pythons(seed):
    from dtw import dtw

    rng = np.random.default_rng(seed)
    first, second = (rng.normal(size=(rng.integers(2, 40), 3)) for _ in range(2))
    expected = dtw(first, second, step_pattern="symmetric2")
    assert best_path(first, second).T.tolist() == [list(expected.index1), list(expected.index2)]


def test_a_direction_in_which_takes_differ_counts_for_less():
    rng = np.random.default_rng(0)
    words = rng.normal(0, 5, size=(60, 30, 3))
    pairs = [tuple(w + rng.normal(0, [0.1, 1, 0.1], w.shape) for _ in range(2)) for w in words]
    steady, unsteady, _ = learn_metric(pairs, 3).diagonal()
    assert unsteady < steady / 2


@pytest.mark.parametrize("pairs", [[], [(np.ones((4, 3)), np.ones((6, 3)))]])
def test_single_takes_and_copies_teach_nothing(pairs):
    metric = learn_metric(pairs, 3)
    np.testing.assert_array_equal(metric, np.eye(3))
    assert not in_metric(np.zeros((1, 3)), metric).any()
