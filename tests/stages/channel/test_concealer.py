import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.links import feed, rows_of, running
from thinwire.stages.channel.concealer import Concealer
from thinwire.stages.harness import check_stage, run_stage
from thinwire.stages.messages import Block, End, EndOfStream, Format, Start

METHODS = ("interpolate", "repeat", "extrapolate", "delete")
FRAMES = Format("lsp", 50.0, 2, energy=True)
GAP = np.nan


def utterance_of(values):
    """Both columns hold the values. NaN stands in erased rows, so that any use of one shows."""
    column = np.array(values, float)
    return [Start(), Block(np.stack([column, column], axis=1), np.isnan(column)), End(1.0)]


def conceal(values, source=FRAMES, **settings):
    return rows_of(run_stage(Concealer(**settings), source, utterance_of(values)))


@given(st.lists(st.just(GAP) | st.floats(0, 3), max_size=30))
def test_interpolation_is_numpys(values):
    values = np.array([*values[::2], 1.0, *values[1::2]])
    good = np.flatnonzero(~np.isnan(values))
    block = conceal(values)
    expected = np.interp(np.arange(len(values)), good, values[good])
    np.testing.assert_allclose(block.data[:, 0], expected, atol=1e-12)
    np.testing.assert_array_equal(block.erased_rows(), np.isnan(values))


def test_repetition_holds_the_last_good_frame():
    block = conceal([GAP, 1, GAP, GAP, 4, GAP], method="repeat")
    assert block.data[:, 0].tolist() == [1, 1, 1, 1, 4, 4]
    assert block.erased.tolist() == [True, False, True, True, False, True]


def test_extrapolation_drifts_to_the_mean_and_fades():
    block = conceal([1, 3, GAP, GAP], method="extrapolate", fade_db=10)
    first = 0.9 * 3 + 0.1 * 2
    assert block.data[2:, 0] == pytest.approx([first, 0.9 * first + 0.1 * 2])
    assert np.exp(block.data[2:, 1] - 3) == pytest.approx([0.1, 0.01])


def test_without_energy_every_column_drifts():
    block = conceal([1, 3, GAP], Format("features", 50.0, 2), method="extrapolate")
    assert block.data[2] == pytest.approx([2.9, 2.9])


def test_deletion_drops_the_gap():
    block = conceal([GAP, 1, GAP, 4], method="delete")
    assert (block.data[:, 0].tolist(), block.erased) == ([1, 4], None)


@pytest.mark.parametrize(
    ("method", "rows"), [("repeat", 3), ("extrapolate", 3), ("interpolate", 1)]
)
def test_only_interpolation_waits_for_the_gap_to_end(method, rows):
    stage = running(Concealer(method=method), FRAMES)
    assert len(rows_of(feed(stage, utterance_of([1, GAP, GAP])[:-1])).data) == rows


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_borrowed_from_an_earlier_utterance(method):
    stream = [*utterance_of([1, 2]), *utterance_of([GAP, GAP])]
    assert run_stage(Concealer(method=method), FRAMES, stream)[3:] == [Start(), End(1.0)]


@pytest.mark.parametrize("method", METHODS)
@given(values=st.lists(st.just(GAP) | st.floats(0, 3), max_size=30))
def test_cuts_change_nothing(method, values):
    stream = [*utterance_of(values), EndOfStream()]
    check_stage(Concealer(method=method), FRAMES, stream, sizes=(1, 2, 0, 3))
