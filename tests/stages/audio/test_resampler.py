from fractions import Fraction

import numpy as np
import pytest
import soxr
from scipy import signal

from thinwire.stages.audio.resampler import Resampler, thesis_filter
from thinwire.stages.harness import run_stage, utterance
from thinwire.stages.messages import Block, Format, Start


def resample(samples, rate_hz, **parameters):
    source = Format("audio", rate_hz)
    stream = utterance(samples.astype(np.float32), source)
    return run_stage(Resampler(**parameters), source, stream)[1].data


def tone(hz, rate_hz):
    return np.sin(2 * np.pi * hz * np.arange(rate_hz) / rate_hz)


@pytest.mark.parametrize("rate_hz", [6000, 8000, 11025, 16000, 44100, 96000])
def test_a_tone_keeps_its_pitch_phase_and_length(rate_hz):
    output = resample(tone(1000, rate_hz), rate_hz)
    assert len(output) == 8000
    np.testing.assert_allclose(output[400:-400], tone(1000, 8000)[400:-400], atol=1e-3)


def test_what_lies_above_the_new_band_does_not_alias():
    assert np.abs(resample(tone(4400, 16000), 16000)[400:-400]).max() < 1e-3


@pytest.mark.parametrize("rate", [8000, 16000])
@pytest.mark.parametrize("rate_hz", [6000, 11025, 22050, 32000, 44100, 44101, 48000, 192_000])
def test_the_samples_are_those_of_soxr(rate_hz, rate):
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, rate_hz // 4 + 1).astype(np.float32)
    noise[: rate_hz // 50] = 0  # soxr's stages treat a sudden start in a way of their own.
    ours, theirs = resample(noise, rate_hz, rate=rate), soxr.resample(noise, rate_hz, rate)
    assert len(ours) == len(theirs)
    np.testing.assert_allclose(ours, theirs, atol=2e-5)


@pytest.mark.parametrize("rate_hz", [11025, 16000, 44100, 48000])
def test_no_more_than_12_ms_is_held_back(rate_hz):
    stage, given, size = Resampler(), 0, rate_hz // 50
    stage.negotiate(Format("audio", rate_hz))
    stage.accept(Start())
    for count in range(1, 50):
        given += sum(len(block.data) for block in stage.accept(Block(np.zeros(size, np.float32))))
        assert count * size / rate_hz - given / 8000 < 0.0121


def test_the_thesis_filter_has_order_30_and_cutoff_a_fifth():
    np.testing.assert_allclose(thesis_filter(2, 5), signal.firwin(31, 1 / 5), atol=1e-12)


@pytest.mark.parametrize("rate_hz", [20000, 44100, 6000])
def test_the_thesis_mode_is_polyphase_filtering(rate_hz):
    samples = np.random.default_rng(0).standard_normal(3001)
    up, down = Fraction(8000, rate_hz).as_integer_ratio()
    expected = signal.resample_poly(samples, up, down, window=thesis_filter(up, down))
    np.testing.assert_allclose(resample(samples, rate_hz, filter="thesis"), expected, atol=1e-5)
