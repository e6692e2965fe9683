import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.naive_bayes import GaussianNB

from tests.support.front_ends import features, through
from tests.support.speech import DIGITS, VOICES, say, write_wav
from thinwire.graphs.runtime.graph import Graph
from thinwire.graphs.runtime.load import load_plan
from thinwire.lab.corpus.manifest import Recording
from thinwire.lab.training.trainer import train
from thinwire.stages.errors import ModelError
from thinwire.stages.frontend.postprocessing.segments import Segments
from thinwire.stages.harness import run_stage
from thinwire.stages.messages import Block, End, Start
from thinwire.stages.recognition.templates.bayes import Bayes
from thinwire.stages.stage import Example, no_progress

RNG = np.random.default_rng(0)
LABELS = np.repeat(["a", "b", "c"], [10, 30, 60])
POINTS = (
    RNG.normal(size=(100, 4)) * np.where(LABELS == "b", 2, 1)[:, None] + (LABELS == "c")[:, None]
)
PROBES = RNG.normal(0.3, 1.5, size=(60, 4))


def classify(stage, blocks, points=POINTS, labels=LABELS):
    pairs = zip(points, labels, strict=True)
    stage.learned = stage.fit([Example((Block(p[None]),), (w,)) for p, w in pairs], no_progress)
    stream = [message for block in blocks for message in (Start(), block, End())]
    return run_stage(stage, features(points.shape[1]), stream)


@given(st.integers(1, 30), st.integers(1, 21))
def test_segments_are_equal_even_where_frames_do_not_divide(length, count):
    expected = POINTS[:length].repeat(count, axis=0).reshape(count, length, 4).mean(axis=1)
    rows = through(POINTS[:length], Segments(count=count), source=features(4))
    assert_allclose(rows, expected.reshape(1, -1), atol=1e-12)


@pytest.mark.parametrize("priors", ["equal", "counted"])
@pytest.mark.parametrize("spread", [0.5, 1.0, 2.5])
def test_normal_rule_is_scikit_learns(priors, spread):
    theirs = GaussianNB(priors=[1 / 3] * 3 if priors == "equal" else None).fit(POINTS, LABELS)
    theirs.var_ *= spread**2 * (theirs.class_count_ / (theirs.class_count_ - 1))[:, None]
    results = classify(Bayes(spread=spread, priors=priors), map(Block, PROBES[:, None]))
    assert [result.text for result in results] == list(theirs.predict(PROBES))
    posteriors = theirs.predict_proba(PROBES).max(axis=1)
    assert_allclose([result.confidence for result in results], posteriors, atol=0.0051)


def test_exponential_rule_is_scipys():
    from scipy.stats import expon

    scales = [np.abs(POINTS[word == LABELS]).mean(axis=0) for word in "abc"]
    best = np.argmax([expon.logpdf(np.abs(PROBES), scale=s).sum(axis=1) for s in scales], axis=0)
    results = classify(Bayes(density="exponential"), map(Block, PROBES[:, None]))
    assert [result.text for result in results] == ["abc"[n] for n in best]


def test_one_repetition_of_each_word_is_enough():
    points = np.array([[0.0, 7.0], [1.0, 7.0]])
    results = classify(Bayes(), map(Block, points[::-1, None] + [0.2, 0]), points, ["on", "off"])
    assert [result.text for result in results] == ["off", "on"]


def test_a_repetition_with_a_click_beside_the_word_is_a_last_resort():
    word, click = Block(np.ones((1, 1))), Block(np.full((1, 1), 9.0))
    repetitions = [Example((word,), ("a",)), *(Example((click, word), (name,)) for name in "ab")]
    assert Bayes().fit(repetitions, no_progress)["means"].tolist() == [[1.0], [5.0]]


def test_nothing_heard_is_no_word():
    empty, lost = Block(np.zeros((0, 4))), Block(PROBES[:1], np.ones(1, bool))
    assert [result.words for result in classify(Bayes(), [empty, lost])] == [(), ()]


def test_training_needs_words():
    with pytest.raises(ModelError, match="no transcript"):
        Bayes().fit([Example((Block(POINTS),), ())], no_progress)


@pytest.mark.parametrize(
    ("graph", "settings"),
    [
        ("segments", {}),
        ("mantha-fir", {}),
        *(
            ("mantha", {"spectrum.method": method, "spectrum.order": order, "dct.enabled": cepstra})
            for method, order in [("fft", 14), ("lp", 14), ("plp", 5)]
            for cepstra in (True, False)
        ),
    ],
)
def test_shipped_graphs_learn_words_and_know_them_later_and_quieter(graph, settings, tmp_path):
    repetitions = [
        Recording(write_wav(tmp_path / f"{word}-{voice}.wav", say(word, voice, 0.2)), (word,))
        for word in DIGITS[:4]
        for voice in VOICES
    ]
    model = train(load_plan(graph, settings=settings, to_train=True), repetitions)
    recognizer = Graph(load_plan(graph, model, settings))
    for word in DIGITS[:4]:
        quieter = 0.5 * say(word, pause_s=0.333)
        results = recognizer.recognize(write_wav(tmp_path / "probe.wav", quieter))
        assert [result.text for result in results] == [word]
