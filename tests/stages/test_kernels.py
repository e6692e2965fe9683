"""The tuned inner loops against plain versions of the same maths."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt, sosfilt_zi

from thinwire.stages.audio.biquads import Cascade, dc_blocker, high_pass, notch
from thinwire.stages.audio.vad.levels import NoiseFloor, frame_levels_db
from thinwire.stages.audio.vad.speech_detector import SpeechDetector
from thinwire.stages.codec.vq.codebook import Codebook
from thinwire.stages.frontend.predictive.linear_prediction import autocorrelate, levinson
from thinwire.stages.frontend.predictive.lsp import lpc_to_lsp
from thinwire.stages.recognition.acoustic.tdnn import TdnnStream, TdnnWeights

SEEDS = st.integers(0, 2**32 - 1)


def cut(rng, rows):
    return np.split(rows, np.sort(rng.integers(0, len(rows) + 1, 4)))


def stepped_levels_db(rng):
    return np.repeat(rng.uniform(-90, -10, 30), rng.integers(1, 40, 30))


def test_the_high_pass_is_butterworths():
    b, a = butter(2, 180, "highpass", fs=8000)
    np.testing.assert_allclose(high_pass(180, 8000), [*b, *a[1:]])


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("first", [dc_blocker, high_pass])
def test_a_cascade_is_scipys_from_its_steady_state(first, count):
    rng = np.random.default_rng(count)
    sections = np.stack([first(100, 8000), notch(50, 25, 8000), high_pass(300, 8000)][:count])
    samples, sos = rng.normal(0.3, 0.1, 2000).astype(np.float32), np.insert(sections, 3, 1, axis=1)
    filtered = np.concatenate([*map(Cascade(sections).filter, cut(rng, samples))])
    expected, _ = sosfilt(sos, samples, zi=sosfilt_zi(sos) * samples[0])
    np.testing.assert_allclose(filtered, expected, atol=1e-6)


def test_levels_are_the_mean_power_of_whole_frames():
    samples = np.r_[np.random.default_rng(0).normal(0, 0.1, 240), np.zeros(100)].astype(np.float32)
    expected = 10 * np.log10((samples[:240].reshape(3, 80) ** 2).mean(axis=1))
    np.testing.assert_allclose(frame_levels_db(samples, 80), [*expected, -100], rtol=1e-5)


@given(SEEDS, st.integers(1, 60))
def test_the_floor_is_the_least_recent_mean_of_three(seed, window):
    rng = np.random.default_rng(seed)
    levels = stepped_levels_db(rng)
    means = [np.inf] * 5 + [levels[n - 2 : n + 1].mean() for n in range(5, len(levels))]
    expected = [min(means[max(n + 1 - window, 0) : n + 1]) for n in range(len(levels))]
    floors = np.concatenate([*map(NoiseFloor(window).track, cut(rng, levels))])
    np.testing.assert_allclose(floors, expected)


@given(SEEDS)
def test_the_detector_decides_in_blocks_as_it_does_frame_by_frame(seed):
    def spans(blocks):
        detector = SpeechDetector(9, 6, shortest=5, pause=20, longest=100, floor_window=80)
        for block in blocks:
            for end in detector.scan(block):
                yield detector.first, detector.last, end
                detector.close()
        yield detector.first, detector.last, detector.undecided_from

    rng = np.random.default_rng(seed)
    levels = stepped_levels_db(rng)
    assert list(spans(cut(rng, levels))) == list(spans(levels[:, None]))


@pytest.mark.parametrize("order", [1, 2, 5, 10, 17])
def test_rows_searched_side_by_side_each_get_their_own_roots(order):
    frames = np.random.default_rng(order).normal(size=(131, 40)).cumsum(axis=1)
    predictors = levinson(autocorrelate(frames, order))[0]
    for predictor, angles in zip(predictors, lpc_to_lsp(predictors), strict=True):
        a = np.r_[1, -predictor, 0]
        roots = np.sort(np.angle(np.r_[np.roots(a + a[::-1]), np.roots(a - a[::-1])]))
        np.testing.assert_allclose(angles, roots[(roots > 1e-6) & (roots < np.pi - 1e-6)], 1e-7)


def test_with_every_candidate_kept_the_search_finds_the_best_pair_and_the_first_of_equals():
    rng = np.random.default_rng(0)
    codewords, vectors = rng.normal(size=(2, 32, 3)), rng.normal(size=(50, 3))
    codewords[1, 16:] = codewords[1, :16]
    pairs = np.array(list(product(range(32), repeat=2)))
    sums = codewords[0, pairs[:, 0]] + codewords[1, pairs[:, 1]]
    expected = pairs[((vectors[:, None] - sums) ** 2).sum(axis=2).argmin(axis=1)]
    np.testing.assert_array_equal(Codebook(codewords, np.eye(3)).encode(vectors, 2, 32), expected)


def two_layers(rng, channels):
    shapes = {
        "weights_0": (3 * 5, channels),
        "weights_1": (3 * channels, channels),
        "output_weights": (channels, 4),
        "bias_0": channels,
        "bias_1": channels,
        "output_bias": 4,
    }
    arrays = {name: rng.normal(0, 0.2, shape) for name, shape in shapes.items()}
    return arrays | {"dilations": np.array([1, 2])}


@pytest.mark.parametrize("channels", [64, 96, 192])
def test_weights_in_strips_give_the_plain_products(channels):
    rng = np.random.default_rng(channels)
    arrays, inputs = two_layers(rng, channels), rng.normal(size=(40, 5))
    rows = inputs
    for depth, dilation in enumerate(arrays["dilations"]):
        padded = np.pad(rows, ((dilation, dilation), (0, 0)))
        taps = np.hstack([padded[: -2 * dilation], rows, padded[2 * dilation :]])
        sums = taps @ arrays[f"weights_{depth}"] + arrays[f"bias_{depth}"]
        rows = np.maximum(sums, 0) + (rows if depth else 0)
    stream = TdnnStream(TdnnWeights(arrays))
    output = np.concatenate([*map(stream.push, cut(rng, inputs)), stream.finish()])
    expected = rows @ arrays["output_weights"] + arrays["output_bias"]
    np.testing.assert_allclose(output, expected, atol=1e-4)


@pytest.mark.parametrize(("name", "shape"), [("bias_1", 9), ("weights_1", (30, 8))])
def test_arrays_that_do_not_fit_are_refused_and_not_read_past_their_end(name, shape):
    arrays = two_layers(np.random.default_rng(0), 8) | {name: np.zeros(shape)}
    with pytest.raises(ValueError, match="do not fit"):
        TdnnStream(TdnnWeights(arrays)).push(np.zeros((10, 5)))
