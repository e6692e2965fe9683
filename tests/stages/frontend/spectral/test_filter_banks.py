import numpy as np
import pytest
import soxr
from numpy.testing import assert_allclose

from tests.support.front_ends import AUDIO, frames, speech, through, through_graph
from thinwire.stages.errors import FormatError
from thinwire.stages.frontend.cepstrum import Cepstrum
from thinwire.stages.frontend.framer import Framer
from thinwire.stages.frontend.predictive.lpc import Lpc
from thinwire.stages.frontend.spectral.dct import Dct
from thinwire.stages.frontend.spectral.filter_bank import FilterBank, linear_log_corners
from thinwire.stages.frontend.spectral.fir_bank import FirBank
from thinwire.stages.frontend.spectral.spectrum import Spectrum, lp_spectrum, plp_spectrum
from thinwire.stages.harness import check_stage, utterance


def test_lp_spectrum_has_the_autocorrelation_of_the_frame():
    lags = np.array([np.correlate(row, row, "full")[239:250] for row in frames()])
    modelled = np.fft.irfft(lp_spectrum(frames(), 16384, 10))[:, :11]
    assert_allclose(modelled / lags[:, :1], lags / lags[:, :1], atol=1e-6)


def test_real_cepstrum_of_the_lp_spectrum_is_half_the_lp_cepstrum():
    real = through(speech(), Framer(), Spectrum(method="lp", order=10, size=8192), Cepstrum())
    assert_allclose(2 * real, through(speech(), Framer(), Lpc(), Cepstrum()), atol=1e-6)


@pytest.mark.parametrize("hz", [500, 1000, 2500])
def test_plp_spectrum_is_on_the_axes_of_hz_and_power(hz):
    frame = (np.hamming(240) * np.sin(2 * np.pi * hz / 8000 * np.arange(240)))[None]
    power = plp_spectrum(frame, 1024, 8, 8000.0)
    assert power.argmax() * 8000 / 1024 == pytest.approx(hz, rel=0.12)
    assert_allclose(plp_spectrum(10 * frame, 1024, 8, 8000.0), 100 * power, rtol=1e-3)


def test_time_domain_bank_agrees_with_the_fft_bank_frame_by_frame():
    by_fft = through(speech(), Framer(), Spectrum(), FilterBank()) / 2 - np.log(128) / 2
    in_time = through(speech(), FirBank())
    assert in_time.shape == by_fft.shape
    assert np.median(np.abs(in_time - by_fft)) < 0.1  # nepers; about 1 dB


def test_time_domain_bank_has_no_delay():
    click = np.zeros(2000, np.float32)
    click[10 * 80 + 120] = 1  # the middle of frame 10
    assert (through(click, FirBank()).argmax(axis=0) == 10).all()


def test_time_domain_bank_ignores_how_audio_is_cut():
    check_stage(FirBank(step_ms=30), AUDIO, utterance(speech(), AUDIO))


def test_linear_log_centres_are_trimbles_table():
    table = [*range(100, 1001, 100), 1148, 1318, 1514, 1737, 1995, 2291, 2630, 3020, 3467, 4000]
    assert_allclose(linear_log_corners(20)[1:-1], table, rtol=0.005)


def test_trimbles_vector():
    samples = soxr.resample(speech(), 8000, 16000)
    samples += np.random.default_rng(0).normal(0, 1e-3, len(samples)).astype(np.float32)
    rows = through_graph("trimble", samples, rate=16000)
    assert rows.shape[1] == 61
    static, dynamic, acceleration = np.split(rows[:, :60], 3, axis=1)
    assert_allclose(dynamic[1:-1], static[2:] - static[:-2], atol=1e-9)
    assert_allclose(acceleration[2:-2], static[4:] - 2 * static[2:-2] + static[:-4], atol=1e-9)
    change = np.zeros(61)
    change[[0, 60]] = np.sqrt(20) * np.log(2), np.log(4)  # the level shows in c0 and energy alone
    assert_allclose(through_graph("trimble", 2 * samples, rate=16000), rows + change, atol=1e-6)


@pytest.mark.parametrize(
    ("stages", "why"),
    [
        ([Spectrum(size=128)], "holds a frame"),
        ([Spectrum(size=257)], "even size"),
        ([Spectrum(method="plp", order=17)], "16 at most"),
        ([Spectrum(), Cepstrum(count=129)], "more values"),
        ([Spectrum(), FilterBank(bands=200)], "finer spectrum"),
        ([Spectrum(), FilterBank(high_hz=5000)], "at most 4000 Hz"),
        ([Spectrum(), FilterBank(low_hz=4000)], "low_hz under high_hz"),
        ([Spectrum(), FilterBank(scale="linear_log", bands=21)], "audio at 9190 Hz"),
        ([Spectrum(), FilterBank(bands=12), Dct()], "13 bands"),
    ],
)
def test_refusals(stages, why):
    with pytest.raises(FormatError, match=why):
        through(speech(), Framer(), *stages)
