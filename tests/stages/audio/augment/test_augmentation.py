import numpy as np
import pytest
from scipy.signal import welch

from tests.support.speech import RATE, clip, write_wav
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO
from thinwire.stages.audio.augment.colour import Colour
from thinwire.stages.audio.augment.gain import Gain
from thinwire.stages.audio.augment.generated_noise import generate_noise
from thinwire.stages.audio.augment.noise import Noise
from thinwire.stages.audio.augment.padding import Padding
from thinwire.stages.audio.augment.reverb import Reverb
from thinwire.stages.audio.augment.speed import Speed
from thinwire.stages.errors import InputError
from thinwire.stages.harness import utterance
from thinwire.stages.messages import Block

TONE = (0.1 * np.sin(2 * np.pi * 500 * np.arange(RATE) / RATE)).astype(np.float32)
IMPULSE = np.eye(1, RATE, dtype=np.float32)[0]


def through(stage, samples, stream_number=0):
    stage.negotiate(TELEPHONE_AUDIO)
    running = stage.fork(stream_number)
    output = [m for given in utterance(samples, TELEPHONE_AUDIO) for m in running.accept(given)]
    return np.concatenate([m.data for m in output if isinstance(m, Block)])


def db(power):
    return 10 * np.log10(power)


@pytest.mark.parametrize("kind", ["white", "pink", "car", "babble", "clatter"])
def test_the_global_snr_is_as_stated(kind):
    speech = clip("seven")
    added = through(Noise(kind=kind, snr_db=7), speech) - speech
    assert db(np.mean(speech**2) / np.mean(added**2)) == pytest.approx(7, abs=0.01)


def test_the_segmental_snr_is_the_mean_over_speech_and_ignores_silence():
    speech = np.concatenate([TONE, np.zeros(3 * RATE, np.float32), TONE / 10])
    added = through(Noise(snr_db=10, measure="segmental"), speech) - speech
    assert db(np.mean(TONE**2) / np.mean(added**2)) == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize(("kind", "db_per_octave"), [("white", 0), ("pink", -3), ("car", -6)])
def test_generated_noise_has_its_slope(kind, db_per_octave):
    _, density = welch(generate_noise(kind, RATE), RATE, nperseg=160)
    assert db(density[40] / density[10]) / 2 == pytest.approx(db_per_octave, abs=0.3)


def test_a_recording_is_resampled_and_looped(tmp_path):
    write_wav(tmp_path / "whistle.WAV", np.sin(2 * np.pi * 2000 * np.arange(4000) / 16000), 16000)
    added = through(Noise(path=tmp_path, snr_db=0), TONE) - TONE
    assert np.abs(np.fft.rfft(added)).argmax() == 2000


def test_a_folder_without_noise_is_named(tmp_path):
    with pytest.raises(InputError, match="holds no recordings"):
        through(Noise(path=tmp_path), TONE)


@pytest.mark.parametrize("stage_type", [Noise, Colour, Reverb])
def test_draws_repeat_for_a_seed_and_stream_and_differ_otherwise(stage_type):
    first = through(stage_type(), TONE)
    np.testing.assert_array_equal(through(stage_type(), TONE), first)
    assert not np.allclose(through(stage_type(seed=1), TONE), first)
    assert not np.allclose(through(stage_type(), TONE, stream_number=1), first)


def test_speed_moves_pitch_and_length():
    faster = through(Speed(factor=1.25), TONE)
    assert len(faster) == 6400
    assert np.abs(np.fft.rfft(faster, RATE)).argmax() == 625


def test_reverb_has_its_decay_and_direct_level():
    power = through(Reverb(decay_s=0.6, direct_db=6), IMPULSE) ** 2
    assert db(power[0] / power[1:].sum()) == pytest.approx(6, abs=0.01)
    assert db(power[100:900].sum() / power[2500:3300].sum()) == pytest.approx(30, abs=1.5)


def test_gain_scales_and_clips():
    np.testing.assert_allclose(through(Gain(db=40), TONE), np.clip(100 * TONE, -1, 1), atol=1e-4)


def test_padding():
    padded = through(Padding(before_s=0.5, after_s=0.25), TONE)
    np.testing.assert_array_equal(padded, np.pad(TONE, (4000, 2000)))


def test_a_telephone_keeps_only_its_band():
    flat = {"tilt_db": 0, "bumps_db": 0, "low_cut_hz": 1}
    responses = [
        Colour(telephone=on, **flat).draw_response(np.random.default_rng(0), 16000)
        for on in (False, True)
    ]
    plain, band = (np.abs(np.fft.rfft(response, 160)) for response in responses)
    gain_db = 20 * np.log10(band / plain / (band / plain)[10])
    assert np.abs(gain_db[5:31]).max() < 1  # Each bin is 100 Hz.
    assert max(gain_db[1], gain_db[39:55].max()) < -20
