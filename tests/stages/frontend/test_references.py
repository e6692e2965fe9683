"""The front ends against other people's code."""

import kaldi_native_fbank as knf
import numpy as np
import pytest
import soxr
from numpy.testing import assert_allclose

from tests.support.front_ends import frames, import_pysptk, speech, through, through_graph
from tests.support.speech import RATE
from thinwire.stages.frontend.cepstrum import Cepstrum
from thinwire.stages.frontend.framer import Framer
from thinwire.stages.frontend.predictive.lpc import Lpc
from thinwire.stages.frontend.predictive.lsp import Lsp
from thinwire.stages.frontend.spectral.spectrum import Spectrum

pysptk = import_pysptk()


def kaldi(computer_type, options, samples, rate):
    options.frame_opts.samp_freq, options.frame_opts.dither = rate, 0
    computer = computer_type(options)
    computer.accept_waveform(rate, (32768 * samples).tolist())
    computer.input_finished()
    return np.array([computer.get_frame(n) for n in range(computer.num_frames_ready)])


def offset_speech(rate):
    samples = soxr.resample(speech(), RATE, rate)
    return samples + np.random.default_rng(1).normal(0.02, 1e-3, len(samples)).astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 16000])
def test_mfcc_is_kaldis(rate):
    samples = offset_speech(rate)
    theirs = kaldi(knf.OnlineMfcc, knf.MfccOptions(), samples, rate)
    ours = through_graph("mfcc", samples, rate=rate)
    assert_allclose(ours[:, :-1], theirs[:, 1:], atol=1e-3, rtol=0)
    assert_allclose(ours[:, -1] + 2 * np.log(32768), theirs[:, 0], atol=1e-3, rtol=0)


def test_mfcc_is_kaldis_with_other_options():
    options = knf.MfccOptions()
    options.use_energy, options.num_ceps, options.cepstral_lifter = False, 20, 0
    options.mel_opts.num_bins, options.mel_opts.low_freq, options.mel_opts.high_freq = 30, 100, 3400
    options.frame_opts.window_type, options.frame_opts.preemph_coeff = "hamming", 0
    settings = {
        "framer.window": "hamming",
        "framer.preemphasis": 0,
        "filter_bank.bands": 30,
        "filter_bank.low_hz": 100,
        "filter_bank.high_hz": 3400,
        "dct.count": 20,
        "dct.c0": True,
        "dct.lifter": 0,
    }
    ours = through_graph("mfcc", speech(), settings, until="dct")
    ours[:, 0] += np.sqrt(30) * 2 * np.log(32768)
    assert_allclose(ours, kaldi(knf.OnlineMfcc, options, speech(), RATE), atol=1e-3, rtol=0)


def test_filter_bank_of_magnitudes_is_kaldis():
    options = knf.FbankOptions()
    options.use_power = False
    ours = through_graph("mfcc", speech(), {"filter_bank.pool": "magnitude"}, until="filter_bank")
    theirs = kaldi(knf.OnlineFbank, options, speech(), RATE)
    assert_allclose(ours + np.log(32768), theirs, atol=1e-3, rtol=0)


def sptk_models(order):
    """Rows of the gain's square root, then A(z) without its leading 1."""
    return np.array([pysptk.lpc(frame, order, min_det=0.0) for frame in frames()])


@pytest.mark.parametrize("order", [5, 10, 16])
def test_predictors_gain_and_reflections_are_sptks(order):
    theirs = sptk_models(order)
    predictors, gain, reflections = (
        through(speech(), Framer(), Lpc(order=order, output=output))
        for output in ("predictor", "gain", "reflection")
    )
    assert_allclose(predictors, -theirs[:, 1:], atol=1e-7)
    assert_allclose(gain, 20 * np.log10(theirs[:, :1]), atol=1e-7)
    assert_allclose(reflections, -pysptk.lpc2par(theirs)[:, 1:], atol=1e-7)


@pytest.mark.parametrize("order", [5, 10, 16])
def test_line_spectral_pairs_are_sptks(order):
    theirs = [pysptk.lpc2lsp(row, 2048, 30, 1e-12, otype=0)[1:] for row in sptk_models(order)]
    assert_allclose(through(speech(), Framer(), Lpc(order=order), Lsp()), theirs, atol=1e-6)


def test_lp_cepstra_are_sptks():
    theirs = [pysptk.lpc2c(row, 20)[1:] for row in sptk_models(10)]
    assert_allclose(through(speech(), Framer(), Lpc(), Cepstrum(count=20)), theirs, atol=1e-7)


def test_real_cepstrum_is_sptks():
    padded = np.pad(frames(), ((0, 0), (0, 16)))
    theirs = pysptk.sp2mc(np.abs(np.fft.rfft(padded)) ** 2, 30, alpha=0.0)
    ours = through(speech(), Framer(), Spectrum(), Cepstrum(count=30))
    assert_allclose(2 * ours, theirs[:, 1:], atol=1e-7)  # theirs is the one-sided form
