import numpy as np
import pytest

from tests.support.sentences import RATE_HZ, codes_of, demo_samples, frames_of
from thinwire.stages.codec.neural.mel import WHISPER_BANDS, whisper_log_mel
from thinwire.stages.codec.neural.vocoder import synthesize


def steady(pitch_hz, voicing):
    return np.tile([*np.linspace(0.9, 0.3, WHISPER_BANDS), pitch_hz, voicing], (100, 1))


def periodicity(samples):
    """The strongest repetition between 70 and 400 Hz, and its frequency."""
    lags = np.arange(RATE_HZ // 400, RATE_HZ // 70)
    strengths = [samples[:-lag] @ samples[lag:] / (samples @ samples) for lag in lags]
    return max(strengths), RATE_HZ / lags[np.argmax(strengths)]


@pytest.mark.parametrize("pitch_hz", [100, 200])
def test_a_vowel_has_the_decoded_pitch(pitch_hz):
    strength, found_hz = periodicity(synthesize(steady(pitch_hz, 1)))
    assert strength > 0.9
    assert found_hz == pytest.approx(pitch_hz, rel=0.02)


def test_an_unvoiced_sound_has_no_pitch():
    assert periodicity(synthesize(steady(100, 0)))[0] < 0.2


def test_the_samples_have_the_decoded_spectra_and_do_not_clip():
    frames = frames_of(codes_of(demo_samples()))
    samples, wanted = synthesize(frames), frames[:, :WHISPER_BANDS]
    assert len(samples) == 160 * len(frames)
    assert np.abs(samples).max() <= 0.91
    made = whisper_log_mel(samples)[: len(frames)].clip(wanted.min())
    assert np.corrcoef(made.ravel(), wanted.ravel())[0, 1] > 0.95
