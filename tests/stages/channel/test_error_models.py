from random import Random

import numpy as np
import pytest

from thinwire.stages.channel.error_models import Errors, bellcore, gilbert, independent, repeating

LENGTH = 300_000
MODELS = {
    "random": independent,
    "gilbert": lambda rate, random: gilbert(rate, 0.9, random),
    "bellcore": bellcore,
}


def failures(positions):
    flags = np.zeros(LENGTH, int)
    flags[Errors(positions).take(LENGTH)] = 1
    return flags


def burst_lengths(flags):
    edges = np.flatnonzero(np.diff(flags, prepend=0, append=0))
    return edges[1::2] - edges[::2]


@pytest.mark.parametrize("rate", [0.03, 0.2, 0.5])
def test_independent_errors_have_geometric_bursts(rate):
    flags = failures(independent(rate, Random(1)))
    assert flags.mean() == pytest.approx(rate, rel=0.04)
    assert burst_lengths(flags).mean() == pytest.approx(1 / (1 - rate), rel=0.02)


@pytest.mark.parametrize(("rate", "burstiness"), [(0.1, 0), (0.03, 0.5), (0.1, 0.9), (0.5, 0.9)])
def test_gilbert_follows_its_chain(rate, burstiness):
    flags = failures(gilbert(rate, burstiness, Random(1)))
    stays_bad = 1 - (1 - burstiness) * (1 - 2 * rate)
    assert flags.mean() == pytest.approx(rate, rel=0.06)
    assert burst_lengths(flags).mean() == pytest.approx(1 / (1 - stays_bad / 2), rel=0.02)
    for lag in (1, 5):
        covariance = np.mean(flags[lag:] * flags[:-lag]) - flags.mean() ** 2
        assert covariance == pytest.approx(rate * (0.5 - rate) * burstiness**lag, abs=0.002)


@pytest.mark.parametrize("rate", [0.05, 0.3, 0.8])
def test_bellcore_bursts_follow_its_table(rate):
    flags = failures(bellcore(rate, Random(1)))
    lengths = burst_lengths(flags)
    assert flags.mean() == pytest.approx(rate, rel=0.06)
    assert lengths.mean() == pytest.approx(4.419, rel=0.03)
    goes_on = [(lengths > j).sum() / (lengths >= j).sum() for j in range(1, 11)]
    table = [0.85, 0.825, 0.8, 0.775, 0.75, 0.725, 0.7, 0.6, 0.45, 0]
    assert goes_on == pytest.approx(table, abs=0.06)


@pytest.mark.parametrize("model", MODELS)
def test_the_first_frames_of_a_stream_already_see_the_stated_rate(model):
    counts = np.zeros(4)
    for seed in range(4000):
        counts[Errors(MODELS[model](0.2, Random(seed))).take(4)] += 1
    assert counts / 4000 == pytest.approx([0.2] * 4, abs=0.025)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("rate", [0, 5e-324])
def test_a_vanishing_rate_gives_no_error(model, rate):
    assert Errors(MODELS[model](rate, Random(1))).take(LENGTH) == []


def test_a_rate_of_one_takes_everything():
    errors = Errors(independent(1, Random(1)))
    assert (errors.take(3), errors.take(2), errors.bursts) == ([0, 1, 2], [0, 1], 1)


def test_a_pattern_goes_round():
    assert Errors(repeating([1, 4], 5, offset=3)).take(10) == [1, 3, 6, 8]
    assert Errors(repeating([], 5, offset=0)).take(10) == []
