import numpy as np
import pytest
from scipy.special import exp1

from tests.support.speech import RATE, clip, say
from thinwire.stages.audio.enhancer import Enhancer
from thinwire.stages.audio.spectral_gain import lsa_gain
from thinwire.stages.harness import check_stage, run_stage, utterance
from thinwire.stages.messages import Block, Format

AUDIO = Format("audio", RATE)


def enhance(samples, **parameters):
    stream = run_stage(Enhancer(**parameters), AUDIO, utterance(samples.astype("f4"), AUDIO))
    return np.concatenate([np.zeros(0), *(m.data for m in stream if isinstance(m, Block))])


def hiss(count, level=0.02):
    return np.random.default_rng(1).normal(0, level, count)


def db(samples):
    return 10 * np.log10(np.mean(np.square(samples)))


@pytest.mark.parametrize("prior", [0.003, 0.1, 1, 30])
@pytest.mark.parametrize("posterior", [0.01, 0.7, 4, 9.9, 200])
def test_the_gain_is_ephraim_and_malahs(prior, posterior):
    wiener = prior / (1 + prior)
    expected = wiener * np.exp(exp1(wiener * posterior) / 2)
    assert lsa_gain(prior, float(posterior)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("count", [0, 1, 127, 128, 129, 256, 3199, 3200, 3201, 8000])
def test_without_suppression_every_sample_comes_back_in_place(count):
    np.testing.assert_allclose(enhance(hiss(count), suppression_db=0), hiss(count), atol=1e-6)


def test_noisy_speech_comes_closer_to_the_clean():
    clean = say("four two seven")
    noise = hiss(len(clean))
    assert db(enhance(clean + noise) - clean) < db(noise) - 7


def test_speech_from_the_first_sample_is_kept():
    word = clip("nine")
    loud = np.flatnonzero(abs(word) > 0.1 * abs(word).max())
    word = word[loud[0] : loud[-1]]
    clean = np.concatenate([word, hiss(1600, 1e-4), word])
    error = enhance(clean) - clean
    assert db(error[: len(word)]) < db(word) - 10
    assert db(error[-len(word) :]) < db(word) - 25


@pytest.mark.parametrize("before", [0.0, 0.002])
def test_noise_that_rises_is_found(before):
    noisy = np.concatenate([hiss(RATE, before), hiss(4 * RATE)])
    assert db(enhance(noisy)[-RATE:]) < db(noisy[-RATE:]) - 10


def test_the_cuts_do_not_matter():
    speech = say("one") + hiss(len(say("one"))).astype("f4")
    check_stage(Enhancer(), AUDIO, utterance(speech, AUDIO))
