import tracemalloc

import numpy as np
import pytest

from tests.support.speech import RATE, clip, known_miss
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO
from thinwire.stages.audio.vad.endpointer import Endpointer
from thinwire.stages.harness import run_stage, utterance
from thinwire.stages.messages import Block, End, Start


def hiss(seconds, level=1e-3):
    return np.random.default_rng(1).normal(0, level, round(seconds * RATE))


def with_tones(background, *spans_s, level=0.1):
    time_s = np.arange(len(background)) / RATE
    sounding = sum((time_s >= first) & (time_s < stop) for first, stop in spans_s)
    return background + level * sounding * np.sin(2 * np.pi * 700 * time_s)


def cut(samples, **parameters):
    stream = utterance(samples.astype(np.float32), TELEPHONE_AUDIO)
    return run_stage(Endpointer(**parameters), TELEPHONE_AUDIO, stream)


def spans(samples, **parameters):
    times = [m.time_s for m in cut(samples, **parameters) if isinstance(m, Start | End)]
    return np.reshape(times, (-1, 2))


def assert_spans(samples, expected, **parameters):
    np.testing.assert_allclose(spans(samples, **parameters), expected, atol=0.021)


def live():
    stage = Endpointer()
    stage.negotiate(TELEPHONE_AUDIO)
    stage.accept(Start())
    return stage


@pytest.mark.parametrize("gain", [1, 10**-1.5, 8])
def test_speech_comes_with_its_rolls_at_any_level(gain):
    samples = gain * with_tones(hiss(6), (2, 2.4), (2.7, 3), (4, 4.5))
    assert_spans(samples, [[1.8, 3.16], [3.8, 4.66]])


def test_the_audio_between_the_marks_is_the_input():
    samples = with_tones(hiss(3), (1, 1.3), (1.6, 2)).astype(np.float32)
    start, block, end, _ = cut(samples)
    expected = samples[round(start.time_s * RATE) : round(end.time_s * RATE)]
    np.testing.assert_array_equal(block.data, expected)


def test_speech_at_the_first_and_last_sample():
    assert_spans(with_tones(hiss(3), (0, 0.5), (2.5, 3)), [[0, 0.66], [2.3, 3]])


@pytest.mark.parametrize("word", ["two", "six", "eight"])
def test_a_clip_trimmed_to_the_word_passes_whole(word):
    output = cut(clip(word))
    assert len(output[1].data) > 0.95 * len(clip(word))


def test_clicks_silence_dc_and_hum_are_not_speech():
    clicks = hiss(4)
    clicks[RATE::RATE] = 0.9
    hum = hiss(4) + 0.05 * np.sin(2 * np.pi * 50 * np.arange(4 * RATE) / RATE)
    for samples in (clicks, np.zeros(RATE), hiss(2) + 0.5, hum):
        assert len(spans(samples)) == 0


def test_the_zeros_that_a_sound_card_opens_with_are_not_the_floor():
    samples = with_tones(hiss(3), (1.5, 2))
    samples[:800] = 0
    assert_spans(samples, [[1.3, 2.16]])


def test_a_faint_breath_after_a_word_is_not_another():
    samples = with_tones(with_tones(hiss(4, 3e-5), (2, 2.4)), (2.9, 3.1), level=5e-4)
    assert_spans(samples, [[1.8, 2.56]])


def test_the_floor_follows_noise_that_sets_in():
    samples = with_tones(np.concatenate([hiss(2), hiss(8, 0.01)]), (8, 8.5), level=0.3)
    noise, speech = spans(samples)
    assert noise[1] < 4.5
    np.testing.assert_allclose(speech, [7.8, 8.66], atol=0.021)


@pytest.mark.parametrize(
    ("depth_db", "least_sent_s", "end_s"),
    [
        (5, 24, 25.79),  # the swell under the word's end keeps it going a little
        pytest.param(7, 25, 25.66, marks=known_miss("so deep a swell still passes for speech")),
    ],
)
def test_restless_noise_stops_counting_as_speech_but_a_word_over_it_does(
    depth_db, least_sent_s, end_s
):
    swell_db = depth_db * np.sin(2 * np.pi * 1.3 * np.arange(30 * RATE) / RATE)
    samples = with_tones(hiss(30) * 10 ** (swell_db / 20), (25, 25.5))
    assert np.diff(spans(samples)).sum() > least_sent_s
    late = [span for span in spans(samples, restless_db=8) if span[1] > 12]
    np.testing.assert_allclose(late, [[24.8, end_s]], atol=0.021)


def test_endless_speech_is_cut_and_none_is_lost():
    found = spans(with_tones(hiss(9), *((t, t + 0.25) for t in np.arange(1, 8, 0.3))), longest_s=2)
    assert np.diff(found).max() <= 2.25
    np.testing.assert_array_equal(found[1:, 0], found[:-1, 1])


def test_the_end_is_known_one_pause_after_the_speech():
    samples = with_tones(hiss(3), (2, 2.5)).astype(np.float32)
    assert isinstance(live().accept(Block(samples[: round(2.92 * RATE)]))[-1], End)


def test_silence_takes_no_memory():
    stage, second = live(), Block(hiss(1).astype(np.float32))
    stage.accept(second)
    tracemalloc.start()
    assert not any(stage.accept(second) for _ in range(60))
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held_bytes < 200_000


def test_rabiner_sambur_finds_the_word_also_in_digital_silence():
    for background in (hiss(2), np.zeros(2 * RATE)):
        assert_spans(with_tones(background, (0.8, 1.2)), [[0.8, 1.2]], mode="rabiner_sambur")


def test_zero_crossings_add_a_weak_fricative():
    rumble = 2e-3 * np.sin(2 * np.pi * 100 * np.arange(2 * RATE) / RATE)
    samples = with_tones(rumble, (0.8, 1.2))
    samples[round(0.65 * RATE) : round(0.8 * RATE)] = hiss(0.15)
    assert_spans(samples, [[0.8, 1.2]], mode="rabiner_sambur")
    assert_spans(samples, [[0.65, 1.2]], mode="rabiner_sambur", zero_crossings=True)
