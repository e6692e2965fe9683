"""The trimmer, smoother and energy weight that come before DTW."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from thinwire.stages.errors import FormatError
from thinwire.stages.frontend.postprocessing.energy_weight import EnergyWeight
from thinwire.stages.frontend.postprocessing.smoother import Smoother
from thinwire.stages.frontend.postprocessing.trimmer import Trimmer
from thinwire.stages.harness import run_stage, utterance
from thinwire.stages.messages import End, Format, Start

SOURCE = Format("features", 50.0, 2, energy=True)


def through(stage, rows):
    return run_stage(stage, SOURCE, utterance(rows, SOURCE))


@pytest.mark.parametrize(
    ("sounds", "first", "stop"),
    [
        ([(40, 60, 0)], 35, 71),
        ([(0, 100, 0)], 0, 100),
        ([(30, 45, 0), (55, 60, -2)], 25, 71),  # two syllables
        ([(0, 20, 0), (45, 60, 0)], 40, 71),  # a rustle that gain control made loud
        ([(30, 50, 0), (80, 82, 0)], 25, 61),  # a key press after the word
        ([(10, 30, 0), (50, 100, -3)], 5, 41),  # a long breath
    ],
)
def test_trimmer_keeps_the_word_and_its_times(sounds, first, stop):
    rows = np.column_stack([np.arange(100), np.full(100, -9.0)])
    for begin, end, level in sounds:
        rows[begin:end, 1] = level
    start, block, end, _ = through(Trimmer(), rows)
    assert block.data[:, 0].tolist() == list(range(first, stop))
    assert (start, end) == (Start(first / 50), End(stop / 50))


@pytest.mark.parametrize("length", [1, 3, 40])
def test_smoother_agrees_with_scipy(length):
    rows = np.random.default_rng(0).normal(size=(length, 2))
    expected = uniform_filter1d(rows, 5, axis=0, mode="nearest")
    np.testing.assert_allclose(through(Smoother(span=2), rows)[1].data, expected)


def test_energy_weight_scales_the_last_column_of_a_copy():
    rows = np.array([[3.0, -4.0]])
    assert through(EnergyWeight(factor=0.25), rows)[1].data.tolist() == [[3, -1]]
    assert rows.tolist() == [[3, -4]]


@pytest.mark.parametrize("stage", [Trimmer, EnergyWeight])
def test_refuses_features_without_energy(stage):
    with pytest.raises(FormatError, match="energy"):
        stage().negotiate(Format("features", 50.0, 2))
