"""The endpointer among tones, clicks and other talkers."""

import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st

from tests.support.speech import DIGITS, RATE, VOICES, clip, say
from thinwire.stages.audio.vad.endpointer import Endpointer
from thinwire.stages.harness import run_stage
from thinwire.stages.messages import Block, End, Format, Start

LINE = {"ignore_tones": True, "background_db": 25}
SIGNALS = {
    "dial": (3, 0, 350, 440),
    "busy": (0.5, 0.5, 480, 620),
    "congestion": (0.25, 0.25, 425),
    "ringback": (2, 1, 440, 480),
    "british ringback": (0.4, 0.2, 400, 450),
    "beep": (0.3, 0.7, 1000),
    "fax": (0.5, 1, 2100),
    "dtmf 1": (0.07, 0.07, 697, 1209),
    "dtmf d": (0.05, 0.05, 941, 1633),
}


def hush(seconds):
    return np.zeros(round(seconds * RATE))


def signal(on_s, off_s, *hz):
    times_s = np.arange(round(on_s * RATE)) / RATE
    return np.tile(np.r_[0.15 * sum(np.sin(2 * np.pi * f * times_s) for f in hz), hush(off_s)], 3)


def heard(samples, rate_hz=RATE, cuts=(), **parameters):
    noisy = samples + np.random.default_rng(0).normal(0, 2e-4, len(samples))
    noisy = soxr.resample(noisy, RATE, rate_hz).astype(np.float32)
    stream = [Start(), *map(Block, np.split(noisy, cuts)), End(len(noisy) / rate_hz)]
    return run_stage(Endpointer(**parameters), Format("audio", rate_hz), stream)


def spans(samples, **parameters):
    marks = [m.time_s for m in heard(samples, **parameters) if isinstance(m, Start | End)]
    return np.reshape(marks, (-1, 2))


def talk(seconds, voice="slt"):
    return np.resize(np.concatenate([clip(word, voice) for word in DIGITS]), round(seconds * RATE))


@pytest.mark.parametrize("rate_hz", [8000, 16000])
@pytest.mark.parametrize("name", SIGNALS)
def test_signalling_tones_are_not_speech(name, rate_hz):
    for gain, lead_s in ((1, 0.5), (0.05, 0.5043), (1, 0)):
        samples = np.r_[hush(lead_s), gain * signal(*SIGNALS[name]), hush(0.5)]
        assert len(spans(samples, rate_hz=rate_hz)) or not lead_s
        assert not len(spans(samples, rate_hz=rate_hz, **LINE))


@pytest.mark.parametrize("voice", VOICES)
def test_speech_is_cut_as_it_is_without_the_guards(voice):
    samples = say(" ".join([*DIGITS, "oh"]), voice)
    np.testing.assert_allclose(spans(samples, **LINE), spans(samples), atol=0.021)


def test_a_word_after_a_beep_comes_without_the_beep():
    [[start_s, end_s]] = spans(
        np.r_[hush(1), signal(0.1, 0, 1000), hush(0.08), clip("two")], **LINE
    )
    assert 1.3 <= start_s <= 1.38 and end_s > 1.7


def test_a_busy_tone_does_not_hold_an_utterance_open():
    samples = np.r_[hush(1), clip("two"), np.tile(signal(*SIGNALS["congestion"]), 3)]
    assert spans(samples)[0, 1] > 4
    [[_, end_s]] = spans(samples, **LINE)
    assert end_s < 1.2 + len(clip("two")) / RATE


def behind_a_far_talker():
    near, far = talk(2, "rms"), talk(7)
    return np.r_[hush(2), near, hush(3)] + far * near.std() / far.std() * 10 ** (-30 / 20)


def test_a_near_talker_is_parted_from_a_far_one():
    assert len(spans(behind_a_far_talker())) == 1
    far, near, *_ = spans(behind_a_far_talker(), **LINE)
    assert far[1] <= near[0]
    assert 1.7 <= near[0] <= 2.02 and 4 <= near[1] <= 4.75


@pytest.mark.parametrize("lead_s", np.arange(0.3, 1.6, 0.1).round(1))
def test_a_word_after_a_rustle_of_any_length_stays_whole(lead_s):
    rustle = np.random.default_rng(1).normal(0, 0.002, round(lead_s * RATE))
    start_s, end_s = spans(np.r_[hush(1), rustle, clip("nine"), hush(1)], **LINE)[-1]
    assert start_s <= 1 + lead_s and end_s >= 1 + lead_s + len(clip("nine")) / RATE


def test_a_loud_click_does_not_make_background_of_quiet_speech():
    samples = np.r_[hush(1), 0.1 * talk(4), hush(1)]
    expected = spans(samples)
    samples[2 * RATE : 2 * RATE + 80] = 0.3 * np.random.default_rng(0).choice([-1, 1], 80)
    np.testing.assert_allclose(spans(samples, **LINE), expected, atol=0.1)


@pytest.mark.parametrize("parameters", [{}, LINE])
def test_minutes_of_speech_lose_nothing_where_they_are_cut(parameters):
    loudness = 10 ** (0.4 * np.sin(np.arange(120 * RATE) / RATE))
    found = spans(np.r_[hush(1), 0.3 * loudness * talk(120)], longest_s=3, **parameters)
    assert len(found) >= 40 and found[0, 0] < 1 and found[-1, 1] > 120.9
    np.testing.assert_array_equal(found[1:, 0], found[:-1, 1])


def test_a_quiet_syllable_after_a_cut_is_kept():
    noise = np.random.default_rng(1).normal(0, 1, 2 * RATE)
    samples = np.r_[hush(1), 0.1 * noise[:RATE], 0.002 * noise[: RATE // 2], hush(1)]
    found = spans(samples, longest_s=1)
    assert found[0, 1] == found[1, 0] and found[1, 1] > 2.5


@given(st.lists(st.integers(0, 9 * RATE), max_size=30))
def test_the_result_does_not_depend_on_the_blocks(cuts):
    samples = np.r_[signal(0.2, 0.15, 1000), behind_a_far_talker(), signal(0.3, 0, 425)]
    whole, pieces = heard(samples, **LINE), heard(samples, cuts=sorted(cuts), **LINE)
    np.testing.assert_equal(*([getattr(m, "data", m) for m in run] for run in (whole, pieces)))
