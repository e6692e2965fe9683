import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.front_ends import features, through
from thinwire.stages.frontend.postprocessing.normalizer import Normalizer
from thinwire.stages.harness import check_stage, run_stage
from thinwire.stages.messages import Block, End, EndOfStream, Start

SOURCE = features(3, energy=True)
ROWS = np.random.default_rng(0).normal(5, 4, size=(50, 3))
MODES = pytest.mark.parametrize("mode", ["utterance", "running"])


def blocks(stage, *utterances):
    stream = [m for block in utterances for m in (Start(), block, End())] + [EndOfStream()]
    check_stage(stage, SOURCE, stream)
    return [m for m in run_stage(stage, SOURCE, stream) if isinstance(m, Block)]


def test_utterance_statistics():
    rows = through(ROWS, Normalizer(variance=True, range_db=30), source=SOURCE)
    assert_allclose(rows[:, :2], ((ROWS - ROWS.mean(axis=0)) / ROWS.std(axis=0))[:, :2])
    assert_allclose(rows[:, 2], np.maximum(ROWS[:, 2] - ROWS[:, 2].max(), -np.log(1000)))


def test_running_statistics_are_weighted_ones_of_the_past():
    stage = Normalizer(mode="running", variance=True, memory_s=0.2, range_db=200)
    rows = through(ROWS, stage, source=SOURCE)
    for t in range(1, 50):
        past, ages = ROWS[: t + 1], np.arange(t, -1, -1) / 20
        mean = np.average(past, axis=0, weights=np.exp(-ages))
        variance = np.average((past - mean) ** 2, axis=0, weights=np.exp(-ages))
        assert_allclose(rows[t, :2], ((ROWS[t] - mean) / np.sqrt(variance))[:2])
        assert rows[t, 2] == pytest.approx(ROWS[t, 2] - (past[:, 2] - ages).max())


def test_only_the_running_mode_remembers_earlier_utterances():
    halves = Block(ROWS[:20]), Block(ROWS[20:])
    running = blocks(Normalizer(mode="running"), *halves)[1].data
    assert_allclose(running, blocks(Normalizer(mode="running"), Block(ROWS))[0].data[20:])
    assert_allclose(blocks(Normalizer(), *halves)[1].data, blocks(Normalizer(), halves[1])[0].data)


@MODES
def test_erased_frames_do_not_count(mode):
    erased = np.arange(50) % 3 == 0
    (damaged,) = blocks(Normalizer(mode=mode), Block(np.where(erased[:, None], 99, ROWS), erased))
    assert_array_equal(damaged.erased, erased)
    assert_allclose(
        damaged.data[~erased], blocks(Normalizer(mode=mode), Block(ROWS[~erased]))[0].data
    )
    (lost,) = blocks(Normalizer(mode=mode, variance=True), Block(ROWS, np.ones(50, bool)))
    assert lost.erased.all()


@MODES
def test_each_part_can_be_switched_off(mode):
    assert_array_equal(
        through(ROWS, Normalizer(mode=mode, mean=False, energy=False), source=SOURCE), ROWS
    )
    plain = through(ROWS, Normalizer(mode=mode), source=features(3))
    assert plain[-1, 2] == pytest.approx(ROWS[-1, 2] - ROWS[:, 2].mean(), abs=0.2)
