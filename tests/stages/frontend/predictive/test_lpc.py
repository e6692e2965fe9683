import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.support.front_ends import AUDIO, frames, speech, through
from thinwire.stages.errors import ThinwireError
from thinwire.stages.frontend.framer import Framer
from thinwire.stages.frontend.predictive.linear_prediction import (
    covariance_method,
    inverse_filter,
    lpc_to_reflection,
    stabilise,
)
from thinwire.stages.frontend.predictive.lpc import Lpc
from thinwire.stages.frontend.predictive.lsp import Lsp


def test_covariance_method_is_least_squares():
    rows = frames("rectangular")
    predictors, errors = covariance_method(rows, 10)
    for frame, ours, error in zip(rows, predictors, errors, strict=True):
        past = np.column_stack([frame[10 - k : -k] for k in range(1, 11)])
        best, residual, _, _ = np.linalg.lstsq(past, frame[10:])
        assert_allclose(ours, best, atol=1e-4)
        assert_allclose(error, residual, rtol=1e-6)


def test_covariance_method_finds_a_ringing_resonator_exactly():
    n = np.arange(240)
    ringing = (0.99**n * np.sin(0.7 * n)).astype(np.float32)
    found = through(ringing, Framer(window="rectangular"), Lpc(order=2, method="covariance"))
    assert_allclose(found, [[2 * 0.99 * np.cos(0.7), -(0.99**2)]], atol=1e-6)


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_stabilising_keeps_the_shape_of_the_spectrum(seed, order):
    wild = np.random.default_rng(seed).normal(size=(1, order))
    tame = stabilise(wild)
    assert np.abs(np.roots(inverse_filter(tame)[0])).max() < 1
    assert np.abs(lpc_to_reflection(tame)).max() < 1
    ratio = np.abs(np.fft.rfft(inverse_filter(wild), 64) / np.fft.rfft(inverse_filter(tame), 64))
    assert_allclose(ratio, ratio.mean(), rtol=0.01)


def test_a_growing_sound_still_gives_rising_line_spectral_pairs():
    growing = (1.2 ** np.arange(-240, 0) + speech()[2000:2240] / 100).astype(np.float32)
    stages = Framer(window="rectangular"), Lpc(method="covariance"), Lsp()
    assert (
        np.abs(lpc_to_reflection(covariance_method(growing[None].astype(float), 10)[0])).max() > 1
    )
    assert (np.diff(through(growing, *stages), prepend=0, append=np.pi) > 0).all()


def test_lag_window_white_noise_and_energy():
    rows = through(speech(), Framer(), Lpc(lag_window_hz=60, white_noise=1e-4, energy=True))
    k = np.arange(11)
    for frame, row in zip(frames(), rows, strict=True):
        lags = np.correlate(frame, frame, "full")[239:250]
        lags = lags * np.exp(-((2 * np.pi * 60 * k / 8000) ** 2) / 2) * np.where(k, 1, 1.0001)
        expected = np.linalg.solve(lags[np.abs(k[1:, None] - k[1:])], lags[1:])
        assert_allclose(row, [*expected, np.log(frame @ frame)], atol=1e-7)


@pytest.mark.parametrize(
    ("stage", "why"),
    [
        (Lpc(order=16), "17 samples"),
        (Lpc(method="covariance"), "20 samples"),
        (Lpc(order=2, method="covariance", lag_window_hz=60), "no lag window"),
    ],
)
def test_refusals(stage, why):
    with pytest.raises(ThinwireError, match=why):
        stage.negotiate(Framer(length_ms=2).negotiate(AUDIO))
