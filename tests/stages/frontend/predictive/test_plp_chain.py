"""The thesis's front end against independent answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_toeplitz

from tests.support.speech import clip
from thinwire.stages.frontend.framer import make_window
from thinwire.stages.frontend.postprocessing.gain_control import GainControl
from thinwire.stages.frontend.predictive.linear_prediction import levinson, lpc_to_cepstrum
from thinwire.stages.frontend.predictive.lsp import lpc_to_lsp, lsp_to_lpc
from thinwire.stages.frontend.predictive.plp import Plp
from thinwire.stages.harness import run_stage, utterance
from thinwire.stages.messages import Format

ORDERS, SEEDS = st.integers(1, 24), st.integers(0, 1000)


def lags_of(order, seed):
    noise = np.random.default_rng(seed).standard_normal(300)
    signal = np.convolve(noise, [1, 1.5, 0.9, -0.3])
    return np.correlate(signal, signal, "full")[len(signal) - 1 :][: order + 1]


def predictor(order, seed):
    return levinson(lags_of(order, seed)[None])[0]


def root_angles(a):
    poly = np.concatenate([[1], -a, [0]])
    angles = np.angle(np.concatenate([np.roots(poly + poly[::-1]), np.roots(poly - poly[::-1])]))
    return np.sort(angles[(angles > 1e-6) & (angles < np.pi - 1e-6)])


@given(ORDERS, SEEDS)
def test_levinson_solves_the_normal_equations(order, seed):
    lags = lags_of(order, seed)
    (a,), (reflections,), (residual,) = levinson(lags[None])
    np.testing.assert_allclose(a, solve_toeplitz(lags[:-1], lags[1:]), atol=1e-9)
    assert residual == pytest.approx(lags[0] - a @ lags[1:])
    assert reflections[-1] == a[-1]


@given(ORDERS, SEEDS)
def test_lsp_are_the_roots_and_lead_back(order, seed):
    a = predictor(order, seed)
    np.testing.assert_allclose(lpc_to_lsp(a)[0], root_angles(a[0]), atol=1e-7)
    np.testing.assert_allclose(lsp_to_lpc(lpc_to_lsp(a)), a, atol=1e-7)


def test_lsp_that_nearly_touch_are_all_found():
    angles = np.array([[0.3, 0.3002, 0.3004, 0.3006, 2.0, 3.1]])
    np.testing.assert_allclose(lpc_to_lsp(lsp_to_lpc(angles)), angles, atol=1e-6)


def test_lsp_of_a_flat_spectrum_are_evenly_spaced_at_the_highest_order():
    np.testing.assert_allclose(lpc_to_lsp(np.zeros((1, 64)))[0], np.arange(1, 65) * np.pi / 65)


@given(ORDERS, SEEDS)
def test_cepstra_are_the_transform_of_the_log_spectrum(order, seed):
    a = predictor(order, seed)
    log_power = -np.log(np.abs(np.fft.rfft(np.concatenate([[1], -a[0]]), 1 << 14)) ** 2)
    np.testing.assert_allclose(lpc_to_cepstrum(a, 30)[0], np.fft.irfft(log_power)[1:31], atol=1e-7)


def test_the_asymmetric_window_is_the_thesis_formula():
    rise = [0.54 - 0.46 * np.cos(2 * np.pi * n / 399) for n in range(200)]
    fall = [np.cos(2 * np.pi * (n - 200) / 159) for n in range(200, 240)]
    np.testing.assert_allclose(make_window("asymmetric", 240), rise + fall)


def test_plp_follows_the_thesis_step_by_step():
    frame = clip("five")[1200:1440] * np.hamming(240)
    power = np.abs(np.fft.fft(frame, 256)[:129]) ** 2
    x = np.arange(129) * 2 * np.pi * 8000 / 256 / (1200 * np.pi)
    bins_bark = 6 * np.log(x + np.sqrt(x**2 + 1))

    def masking(d):
        if d < -1.3 or d > 2.5:
            return 0
        return 10 ** (2.5 * (d + 0.5)) if d <= -0.5 else 1 if d < 0.5 else 10 ** (0.5 - d)

    loudness = []
    for centre in range(1, 16):
        w = 1200 * np.pi * np.sinh(centre / 6)
        weight = (w**2 + 56.8e6) * w**4 / ((w**2 + 6.3e6) ** 2 * (w**2 + 0.38e9))
        band = sum(p * masking(centre - bark) for p, bark in zip(power, bins_bark, strict=True))
        loudness.append((weight * band) ** 0.33)
    half = [loudness[0], *loudness, loudness[-1]]
    lags = np.fft.ifft(half + half[-2:0:-1]).real
    source = Format("frames", 50, 240, 8000)
    actual = run_stage(Plp(order=5), source, utterance(frame[None], source))[1].data[0]
    np.testing.assert_allclose(actual, solve_toeplitz(lags[:5], lags[1:6]), atol=1e-6)


@pytest.mark.parametrize("offset", [0, -7, 20])
def test_gain_control_measures_from_the_peak_ahead_at_any_level(offset):
    source = Format("features", 10, 1, energy=True)
    energy = np.array([[-30.0], [0], [1], [5], [3], [4]]) + offset
    stage = GainControl(lookahead_ms=100, decay_db_per_s=0, range_db=100 / np.log(10))
    output = run_stage(stage, source, utterance(energy, source))[1].data
    np.testing.assert_allclose(output[:, 0], [-10, -1, -4, 0, -2, -1])
