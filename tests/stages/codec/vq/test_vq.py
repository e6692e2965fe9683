from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.vq import vq

from thinwire.stages.codec.interpolator import Interpolator
from thinwire.stages.codec.vq.codebook import Codebook
from thinwire.stages.codec.vq.design import whitening
from thinwire.stages.codec.vq.lbg import train_codebook
from thinwire.stages.codec.vq.numbering import robust_order
from thinwire.stages.codec.vq.vq_decoder import VqDecoder
from thinwire.stages.codec.vq.vq_encoder import VqEncoder
from thinwire.stages.errors import ModelError, ParameterError
from thinwire.stages.harness import run_stage, utterance
from thinwire.stages.messages import Block, Format
from thinwire.stages.stage import Example, no_progress

SOURCE = Format("features", 50, 3)
ROWS = np.random.default_rng(0).standard_normal((4000, 3))


def learn(rows=ROWS, **parameters):
    encoder = VqEncoder(**parameters)
    encoder.negotiate(SOURCE)
    return encoder.fit([Example((Block(rows),), ("word",))], no_progress)


def round_trip(learned, rows=ROWS, **parameters):
    encoder = VqEncoder(**parameters)
    encoder.learned = learned
    codes = run_stage(encoder, SOURCE, utterance(rows, SOURCE))
    return run_stage(VqDecoder(), encoder.negotiate(SOURCE), codes)[1].data


def test_lbg_finds_the_lloyd_max_levels_of_a_gaussian():
    samples = np.random.default_rng(0).standard_normal((100_000, 1))
    levels = np.sort(train_codebook(samples, 2, tolerance=1e-6)[:, 0])
    np.testing.assert_allclose(levels, [-1.510, -0.4528, 0.4528, 1.510], atol=0.02)


def test_lbg_leaves_no_cell_empty_while_a_vector_is_served_badly():
    points = np.array([[0.0]] * 100 + [[n] for n in range(1, 8)])
    np.testing.assert_allclose(np.sort(train_codebook(points, 3)[:, 0]), range(8), atol=1e-9)


@given(st.integers(0, 1000))
def test_one_stage_picks_the_nearest_codeword_under_the_metric(seed):
    rng = np.random.default_rng(seed)
    codewords, metric = rng.standard_normal((1, 64, 3)), rng.standard_normal((3, 3))
    expected = vq(ROWS[:50] @ metric, codewords[0] @ metric)[0]
    np.testing.assert_array_equal(Codebook(codewords, metric).encode(ROWS[:50], 1)[:, 0], expected)


@given(st.integers(0, 1000))
def test_enough_candidates_make_the_search_exhaustive(seed):
    codebook = Codebook(np.random.default_rng(seed).standard_normal((3, 4, 3)), np.eye(3))
    every = np.array(list(product(range(4), repeat=3)))
    expected = every[vq(ROWS[:50], codebook.decode(every))[0]]
    np.testing.assert_array_equal(codebook.encode(ROWS[:50], 3, candidates=16), expected)


def test_each_bit_lowers_the_distortion_as_theory_says():
    errors = [np.mean((round_trip(learn(bits=b), bits=b) - ROWS) ** 2) for b in (6, 7, 8)]
    np.testing.assert_allclose(np.diff(np.log2(errors)), -2 / 3, atol=0.15)


def test_lower_bit_rates_are_a_prefix_of_one_codebook():
    shape = {"bits": 4, "frames": 2, "stages": 4}
    learned = learn(**shape, bit_rate=200)
    errors = [np.std(round_trip(learned, **shape, bit_rate=r) - ROWS) for r in (100, 200, 400)]
    assert errors[0] > 1.2 * errors[1] > 1.44 * errors[2]
    with pytest.raises(ParameterError, match="one of 100, 200, 300, 400"):
        round_trip(learned, **shape, bit_rate=250)


def test_unquantised_frames_come_back_and_the_last_vector_is_filled():
    output = round_trip({}, ROWS[:5], frames=4, quantize=False)
    np.testing.assert_allclose(output, ROWS[[0, 1, 2, 3, 4, 4, 4, 4]], rtol=1e-6)


def test_too_little_speech_is_refused():
    with pytest.raises(ModelError, match="100 vectors of speech cannot train 256"):
        learn(ROWS[:100])


def test_robust_numbering_lessens_the_harm_of_a_flipped_bit():
    def harm(book):
        return sum(((book - book[np.arange(64) ^ 1 << bit]) ** 2).sum() for bit in range(6))

    order = robust_order(ROWS[:64], np.ones(64))
    assert sorted(order) == list(range(64))
    assert harm(ROWS[:64][order]) < 0.5 * harm(ROWS[:64])


def test_whitening_keeps_only_the_directions_that_vary():
    flat = ROWS[:, :2] @ [[3, 1, 0], [0, 0.01, 0.01]] + 5
    np.testing.assert_allclose(np.cov((flat @ whitening(flat)).T), np.eye(2), atol=1e-6)


def test_a_whitened_distance_serves_small_directions_as_well_as_large():
    rows = ROWS * [100, 1, 0] + 5
    errors = round_trip(learn(rows, distance="whitened"), rows) - rows
    np.testing.assert_allclose(errors.std(axis=0) / [100, 1, 1], [0.1, 0.1, 0], atol=0.03)
    assert abs(errors[:, 2]).max() < 1e-5


def test_the_interpolator_draws_straight_lines():
    output = run_stage(Interpolator(factor=4), SOURCE, utterance(ROWS[:6], SOURCE))[1].data
    np.testing.assert_allclose(output[:, 1], np.interp(np.arange(24) / 4, range(6), ROWS[:6, 1]))
