"""Mixtures against scipy and scikit-learn, and HMM training on phones with known times."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from thinwire.stages.errors import ModelError
from thinwire.stages.harness import run_stage, utterance
from thinwire.stages.messages import Block, Format
from thinwire.stages.recognition.acoustic.gmm import Gmm
from thinwire.stages.recognition.acoustic.mixtures import Mixture, MixtureBank, reestimate
from thinwire.stages.recognition.decoder.search import Search
from thinwire.stages.recognition.decoder.viterbi import align, transcript_trellis
from thinwire.stages.stage import Example, no_progress

SOURCE = Format("features", 100.0, 6)
SOUNDS = "_abcde"  # silence, then phones; a word is spelt as it sounds
WORDS = ("ab", "cad", "eb", "dec")


def random_mixture(rng, count):
    return Mixture(
        rng.dirichlet(np.ones(count)), rng.normal(size=(count, 4)), rng.uniform(0.2, 2, (count, 4))
    )


def speak(words, rng):
    """Frames, and the sound of each. The last column never changes."""
    sounds = "_" + "".join(word + "_" * rng.integers(2) for word in words) + "_"
    labels = np.repeat([SOUNDS.index(s) for s in sounds], rng.integers(5, 10, len(sounds)))
    frames = 4 * np.eye(6)[labels - 1] + rng.normal(0, 0.5, (len(labels), 6))
    frames[:, -1] = 1
    return frames, [SOUNDS[label] for label in labels]


def strings(count=60):
    rng = np.random.default_rng(0)
    sentences = [tuple(rng.choice(WORDS, rng.integers(1, 5)).tolist()) for _ in range(count)]
    return [Example((Block(speak(words, rng)[0]),), words) for words in sentences]


def trained(examples, **parameters):
    stage = Gmm(mixtures=2, **parameters)
    stage.negotiate(SOURCE)
    stage.learned = stage.fork().fit(examples, no_progress)
    return stage


def scores(stage, frames):
    return run_stage(stage, SOURCE, utterance(frames, SOURCE))[1].data


def hear(stage, frames, **parameters):
    source, search = stage.negotiate(SOURCE), Search(partial_ms=0, word_cost=20, **parameters)
    return run_stage(search, source, utterance(scores(stage, frames), source))[0].text


def write_lexicon(path, words):
    path.write_text("".join(f"{word} {' '.join(word)}\n" for word in words))
    return path


@pytest.fixture
def lexicon(tmp_path):
    return write_lexicon(tmp_path / "words.dic", WORDS)


def test_densities_agree_with_scipy():
    rng = np.random.default_rng(0)
    mixtures, frames = [random_mixture(rng, n) for n in (1, 5, 2)], rng.normal(0, 3, (50, 4))
    expected = np.transpose(
        [
            logsumexp(norm.logpdf(frames[:, None], means, variances**0.5).sum(2), 1, weights)
            for weights, means, variances in mixtures
        ]
    )
    bank, wanted = MixtureBank(mixtures), np.array([True, False, True])
    np.testing.assert_allclose(bank.log_densities(frames), expected, atol=1e-4)
    np.testing.assert_allclose(bank.log_densities(frames, wanted), expected[:, wanted], atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_a_step_of_em_agrees_with_scikit_learn():
    from sklearn.mixture import GaussianMixture

    rng = np.random.default_rng(1)
    start, frames = random_mixture(rng, 3), rng.normal(size=(300, 4))
    theirs = GaussianMixture(3, covariance_type="diag", max_iter=1, init_params="random")
    theirs.set_params(weights_init=start[0], means_init=start[1], precisions_init=1 / start[2])
    theirs.fit(frames)
    expected = theirs.weights_, theirs.means_, theirs.covariances_
    for ours, other in zip(reestimate(start, frames, start, 0, 0), expected, strict=True):
        np.testing.assert_allclose(ours, other, atol=1e-5)


@pytest.mark.parametrize("units", ["words", "phones", "triphones"])
def test_learns_connected_words_from_transcripts_alone(units, lexicon):
    stage, rng = trained(strings(), units=units, lexicon=lexicon), np.random.default_rng(1)
    for text in ("ab", "dec dec eb", "cad ab eb dec ab cad"):
        assert hear(stage, speak(text.split(), rng)[0]) == text


@pytest.mark.parametrize("units", ["phones", "triphones"])
def test_phones_spell_a_word_that_was_never_recorded(units, lexicon, tmp_path):
    stage = trained(strings(), units=units, lexicon=lexicon)
    more = write_lexicon(tmp_path / "more.dic", [*WORDS, "bead"])
    frames, _ = speak(["ab", "bead"], np.random.default_rng(1))
    assert hear(stage, frames, lexicon=more) == "ab bead"


def test_training_finds_where_the_phones_are(lexicon):
    stage = trained(strings(), units="phones", lexicon=lexicon)
    units = stage.negotiate(SOURCE).detail
    frames, sounds = speak(WORDS * 3, np.random.default_rng(1))
    columns = align(transcript_trellis(units, WORDS * 3), scores(stage, frames))
    assert np.mean(np.repeat(list(SOUNDS), units.states)[columns] == sounds) > 0.9


def test_floors_variances_and_survives_unvisited_states(lexicon):
    lexicon.write_text(lexicon.read_text() + "ab(2) " + "z " * 200)
    stage = trained(strings(8), units="triphones", lexicon=lexicon, variance_floor=0.1)
    assert stage.learned["variances"].min() == pytest.approx(0.1)
    for frames in (np.zeros((1, 6)), np.full((2, 6), 1e9)):
        assert np.isfinite(scores(stage, frames)).all()
        assert hear(stage, frames) == ""


def test_a_take_too_short_for_its_words_is_reported(caplog):
    short = Block(np.zeros((3, 6)))
    trained([*strings(8), Example((short,), ("ab",))])
    assert "left out 1 recordings" in caplog.text
    with pytest.raises(ModelError, match="every recording of 'new' is too short"):
        trained([*strings(8), Example((short,), ("new",))])


def test_names_the_words_that_the_lexicon_lacks():
    with pytest.raises(ModelError, match="lacks ab, cad, dec, eb"):
        trained(strings(), units="phones")
