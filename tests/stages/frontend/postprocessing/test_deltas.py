import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.front_ends import features, through
from thinwire.stages.errors import ParameterError
from thinwire.stages.frontend.postprocessing.deltas import Deltas
from thinwire.stages.harness import check_stage, run_stage
from thinwire.stages.messages import Block, End, EndOfStream, Start

ROWS = np.random.default_rng(0).normal(size=(20, 3))


def slope(rows, span):
    """The textbook formula, with the edge frames repeated."""
    at = np.arange(len(rows))
    steps = range(1, span + 1)
    rises = (w * (rows[np.minimum(at + w, at[-1])] - rows[np.maximum(at - w, 0)]) for w in steps)
    return sum(rises) / (2 * sum(w * w for w in steps))


@pytest.mark.parametrize("span", [1, 2, 4])
def test_regression_is_the_textbook_formula(span):
    static, first, second = np.hsplit(through(ROWS, Deltas(span=span), source=features(3)), 3)
    assert_array_equal(static, ROWS)
    assert_allclose(first, slope(ROWS, span), atol=1e-12)
    assert_allclose(second[span:-span], slope(first, span)[span:-span], atol=1e-12)


def test_polynomial_regression_gives_the_leading_term_of_each_fit():
    stage = Deltas(method="polynomial", order=3, span=3, static=False)
    fits = [np.polyfit(np.arange(7), ROWS[5:12], order)[0] for order in (1, 2, 3)]
    assert_allclose(through(ROWS, stage, source=features(3))[8], np.ravel(fits), atol=1e-12)


def test_two_stages_give_an_acceleration_with_unequal_spans():
    stages = (Deltas(method="difference", order=1, span=span, static=False) for span in (1, 3))
    expected = ROWS[14] - ROWS[12] - ROWS[8] + ROWS[6]
    assert_allclose(through(ROWS, *stages, source=features(3))[10], expected)


@given(st.integers(1, 20), st.integers(1, 3), st.lists(st.integers(1, 6), min_size=1))
def test_every_frame_comes_out_with_its_flag(count, order, sizes):
    block = Block(ROWS[:count], ROWS[:count, 0] > 0)
    stream = [Start(), block, End(), Start(), End(), Start(), block, End(), EndOfStream()]
    check_stage(Deltas(order=order), features(3), stream, sizes)
    one, other = (
        m for m in run_stage(Deltas(order=order), features(3), stream) if type(m) is Block
    )
    assert_array_equal(one.erased, block.erased)
    assert_array_equal(one.data, other.data)


def test_the_last_column_is_no_longer_called_energy():
    assert not Deltas().negotiate(features(3, energy=True)).energy


def test_three_frames_cannot_fix_a_cubic():
    with pytest.raises(ParameterError, match="span"):
        Deltas(method="polynomial", order=3, span=1).negotiate(features(3))
