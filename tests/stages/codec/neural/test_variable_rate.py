"""The range coder, the context model and the runs of `voice-2`."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.runs import frames_for, heard, speech_frames, voice_plan, wild_frames
from tests.support.sentences import RATE_HZ, demo_samples
from thinwire.stages.codec.neural.levels import restore_levels
from thinwire.stages.codec.neural.range_coder import TOTAL, Interval, RangeDecoder

RATES = range(200, 900, 100)
SHARES = st.tuples(st.integers(0, TOTAL - 1), st.integers(1, TOTAL)).map(
    lambda pair: (pair[0], min(pair[0] + pair[1], TOTAL))
)


@pytest.fixture(scope="module")
def code():
    return voice_plan().codec.code


@given(st.lists(SHARES, max_size=200))
def test_a_range_coder_comes_within_two_bytes_of_the_entropy(shares):
    data = Interval().narrowed(shares).to_bytes()
    entropy_bits = sum(math.log2(TOTAL / (stop - start)) for start, stop in shares)
    assert entropy_bits / 8 <= len(data) <= entropy_bits / 8 + 2
    decoder = RangeDecoder(data)
    for start, stop in shares:
        assert start <= decoder.count() < stop
        decoder.take(start, stop)
    assert decoder.size_bytes == len(data)


@pytest.mark.parametrize("bit_rate", [200, 400, 800])
def test_a_run_gives_back_the_nearest_multiples_of_the_steps(code, bit_rate):
    frames = speech_frames(bit_rate)
    back = code.unpack(code.pack(frames), len(frames))
    steps = voice_plan().model.checkpoints["vbr_encoder"].arrays["context_steps"][back[:, 0]]
    assert np.array_equal(back[:, 1], frames[:, 1])
    assert not ((back[:, 2:] - 2048) % steps).any()
    assert (2 * np.abs(back[:, 2:] - frames[:, 2:]) <= steps).all()
    assert code.pack(back) == code.pack(frames)


def test_speech_takes_about_the_bit_rate_and_a_pause_far_less(code):
    loud = np.flatnonzero(np.abs(demo_samples()) > 0.02) // 640
    spoken = [speech_frames(rate)[max(loud[0] - 6, 0) : loud[-1] + 5] for rate in RATES]
    measured = [8 * len(code.pack(frames)) * 25 / len(frames) for frames in spoken]
    assert measured == sorted(measured)
    np.testing.assert_allclose(measured, RATES, rtol=0.3)
    hush = np.random.default_rng(0).normal(0, 1e-4, 2 * RATE_HZ)
    paused = frames_for(np.r_[demo_samples(), hush].astype(np.float32))
    assert 8 * len(code.pack(paused[-50:])) / 2 < 400 / 3


@settings(max_examples=30)
@given(st.integers(0, 999), st.integers(1, 40), st.integers(0, 6), st.sampled_from([0, 200, 5000]))
def test_no_frames_take_more_than_the_stated_bound(code, seed, count, rate, spread):
    run = code.pack(wild_frames(seed, count, rate, spread))
    assert len(run) <= 12 + 1.5 * RATES[rate] * count / 25 / 8
    assert len(code.unpack(run, count)) == count
    assert code.pack(wild_frames(seed, 1, rate, spread), code.shortest_run_bytes)


@settings(max_examples=60)
@given(st.binary(max_size=60))
def test_any_bytes_give_usable_frames_or_none(code, data):
    frames, _ = code.read(data, 255)
    assert len(frames) <= 255
    assert not (frames >> np.array(voice_plan().codec.bits)).any()
    assert np.isfinite(heard(frames)).all()


def test_most_damage_is_noticed(code):
    run = code.pack(speech_frames()[20:45])
    flipped = [bytes([*run[:at], run[at] ^ 4, *run[at + 1 :]]) for at in range(len(run) - 2)]
    assert np.mean([code.unpack(damaged, 25) is None for damaged in flipped]) > 0.8
    assert code.unpack(run[:-3], 25) is None
    assert code.unpack(run + b"\0", 25) is None


def test_the_integer_model_costs_what_the_trained_one_does(code):
    torch = pytest.importorskip("torch")
    from thinwire.lab.training.voice.bottleneck import Bottleneck

    arrays, frames = voice_plan().model.checkpoints["vbr_encoder"].arrays, speech_frames().copy()
    frames[:, 1] = 0
    (bottleneck := Bottleneck()).load_arrays(arrays)
    values = torch.tensor(heard(frames)[None, :, :20])
    steps, known = torch.tensor(arrays["context_steps"][2] / 256), torch.arange(len(frames))[None]
    bits = bottleneck.context(values, values, steps, torch.tensor([2]), known.clamp(max=3)).sum()
    announcements = 7 + 5 + len(frames) * math.log2(32768 / 31232)
    assert 8 * len(code.pack(frames)) == pytest.approx(bits.item() + announcements, rel=0.015)


@pytest.mark.parametrize("steps", [2, 5])
def test_the_level_follows_the_loudness(steps):
    loud, quiet = (frames_for(demo_samples() * gain)[25:-15, 1] for gain in (1, 0.5**steps))
    assert np.median(loud - quiet) == pytest.approx(steps, abs=1)


def test_a_far_talker_is_silenced_and_a_knock_silences_nobody():
    log_mel = np.ones((400, 80))
    restore_levels(log_mel, np.repeat([6, 10, 9, 15], [100, 180, 100, 20]))
    assert (log_mel[:100] < 0).all()
    assert (log_mel[100:] == 1).all()
