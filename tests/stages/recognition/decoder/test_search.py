from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_softmax, logsumexp

from thinwire.stages.errors import InputError, ParameterError
from thinwire.stages.harness import run_stage, utterance
from thinwire.stages.messages import Format
from thinwire.stages.recognition.decoder.acceptor import bigram
from thinwire.stages.recognition.decoder.confidence import log_support
from thinwire.stages.recognition.decoder.search import Search
from thinwire.stages.recognition.decoder.viterbi import align, transcript_trellis
from thinwire.stages.recognition.lexicon import read_lexicon
from thinwire.stages.recognition.units import Units

PHONES = "_GON"
LEXICON = {"oh": (("O",),), "go": (("G", "O"),), "noon": (("N", "O", "O", "N"),)}
CTC = Units(tuple(PHONES), (1, 1, 1, 1), LEXICON, ctc=True)
SEEDS = st.integers(0, 1000)


def spoken(frames):
    """Scores that are nearly sure of one phone at each frame."""
    return log_softmax(9.0 * np.eye(4)[[PHONES.index(p) for p in frames]], axis=1)


def results(scores, units=CTC, **parameters):
    source = Format("scores", 10, scores.shape[1], detail=units)
    return run_stage(Search(**parameters), source, utterance(scores, source))[:-1]


def random_scores(seed, frames, columns):
    return log_softmax(np.random.default_rng(seed).normal(0, 2, (frames, columns)), axis=1)


def test_words_come_with_times_and_partial_results():
    *partials, final = results(spoken("__GO____NO_ON___O___"))
    assert (partials[0].text, partials[0].end, partials[-1].text) == ("go", 0.4, "go noon oh")
    assert not any(r.final for r in partials)
    times = [(word.text, word.start, word.end) for word in final.words]
    assert times == [("go", 0.12, 0.48), ("noon", 0.72, 1.38), ("oh", 1.52, 1.78)]
    assert (final.final, final.start, final.end) == (True, 0, 2)
    assert final.confidence > 0.99


def test_a_held_phone_is_one_and_a_blank_parts_two():
    assert results(spoken("_OOO_"))[-1].text == "oh"
    assert results(spoken("_O_O_"))[-1].text == "oh oh"
    assert results(spoken("_NOON_"), words=["noon"], threshold=0.5)[-1].text == ""


def test_a_word_list_restricts_the_answer():
    assert results(spoken("_GO__O_"), words=["OH"])[-1].text == "oh oh"


@pytest.mark.parametrize("others", [{}, {"words": ["oh"], "other_word_cost": 1}])
@pytest.mark.parametrize("said", range(8))
def test_a_length_refuses_any_other_number_of_words(said, others):
    final = results(spoken("_" + "O__" * said), length=4, **others)[-1]
    assert final.text == ("oh oh oh oh" if said == 4 else "")


def test_a_length_settles_a_close_call():
    scores = spoken("_O____O_")
    scores[3] = np.log([0.45, 0.005, 0.54, 0.005])
    assert results(scores, word_cost=0)[-1].text == "oh oh oh"
    assert results(scores, word_cost=0, length=2)[-1].text == "oh oh"
    assert results(scores, word_cost=0, length=3)[-1].text == "oh oh oh"


def test_a_doubtful_word_is_not_carried_by_sure_ones():
    scores, settings = spoken("_O__O__GO__O_"), {"words": ["oh"], "threshold": 0.2}
    assert min(word.confidence for word in results(scores, **settings)[-1].words) < 0.1
    assert results(scores, word_threshold=0.2, **settings)[-1].text == "oh oh oh"
    assert results(scores, word_threshold=0.2, length=4, **settings)[-1].text == ""


def test_other_words_are_rejected_by_confidence_or_as_rivals():
    assert results(spoken("_GO_"), words=["oh"])[-1].confidence < 0.1
    assert results(spoken("_GO_"), words=["oh"], threshold=0.1)[-1].text == ""
    assert results(spoken("_GO__O_"), words=["oh"], other_word_cost=2)[-1].text == "oh"


def test_a_lexicon_adds_words_and_unknown_ones_are_named(tmp_path):
    (tmp_path / "mine.dic").write_text("No N O\n")
    assert results(spoken("_NO_"), lexicon=tmp_path / "mine.dic")[-1].text == "no"
    with pytest.raises(ParameterError, match="words: the model's lexicon lacks yes"):
        results(spoken("_"), words=["yes"])
    (tmp_path / "mine.dic").write_text("no N O\nyes Y EH S\n")
    with pytest.raises(ParameterError, match=r"mine\.dic:2: 'yes': the model has no phone 'Y'"):
        results(spoken("_"), lexicon=tmp_path / "mine.dic")
    with pytest.raises(ParameterError, match=r"mine\.dic lacks maybe"):
        results(spoken("_"), lexicon=tmp_path / "mine.dic", words=["maybe"])
    assert results(spoken("_NO_"), lexicon=tmp_path / "mine.dic", words=["no"])[-1].text == "no"


def test_a_bigram_decides_between_homophones(tmp_path):
    units = Units(CTC.names, CTC.states, {**LEXICON, "owe": (("O",),)}, ctc=True)
    (tmp_path / "text").write_text("go owe\nnoon oh\n" * 5)
    final = results(spoken("GO_O_NO_ON_O"), units, bigram_weight=1, sentences=tmp_path / "text")[-1]
    assert final.text == "go owe noon oh"


def test_a_sentence_of_a_bigram_can_end_on_another_word(tmp_path):
    (tmp_path / "text").write_text("oh\n")
    settings = {"bigram_weight": 1, "sentences": tmp_path / "text", "other_word_cost": 1}
    assert results(spoken("_O__GO_"), words=["oh"], **settings)[-1].text == "oh"


def test_a_beam_that_no_word_could_enter_is_refused():
    with pytest.raises(ParameterError, match="beam: must be more than word_cost"):
        results(spoken("_"), word_cost=50, beam=50)


def test_a_bigram_sums_to_one_after_every_word():
    rules = bigram("abc", ["ab", "abb", "ca", "xa"], weight=1)
    for node in range(4):
        costs = {a.word: a.cost + rules.backoff_costs[node] for a in rules.arcs if a.origin == 4}
        costs |= {a.word: a.cost for a in rules.arcs if a.origin == node}
        assert np.exp(-np.array([*costs.values(), rules.final_costs[node]])).sum() == pytest.approx(
            1
        )


@given(SEEDS)
def test_ctc_support_is_the_sum_over_every_path(seed):
    scores = random_scores(seed, 6, 3).astype(np.float32)
    paths = [p for p in product(range(3), repeat=6) if [k for k, _ in groupby(p) if k] == [1, 1, 2]]
    expected = logsumexp([scores[range(6), path].sum() for path in paths])
    assert log_support(scores, np.array([1, 0, 1, 0, 2]), True) == pytest.approx(expected, abs=1e-4)


@given(SEEDS)
def test_alignment_is_the_best_of_every_path(seed):
    stay = np.array([0.9, 0.5, 0.2])
    units = Units(("_", "A"), (1, 2), {"a": (("A",),)}, stay=stay)
    scores = random_scores(seed, 6, 3)

    def log_probability(path):
        if [k for k, _ in groupby(path)] not in ([1, 2], [0, 1, 2], [1, 2, 0], [0, 1, 2, 0]):
            return -np.inf
        moves = np.where(np.diff(path, append=-1) == 0, stay[[*path]], 1 - stay[[*path]])
        return scores[range(6), path].sum() + np.log(moves).sum()

    expected = max(product(range(3), repeat=6), key=log_probability)
    assert tuple(align(transcript_trellis(units, ["a"]), scores)) == expected
    assert align(transcript_trellis(units, ["a"]), scores[:1]) is None


def test_a_lexicon_in_cmudict_style(tmp_path):
    path = tmp_path / "cmu.dic"
    path.write_text(";;; note\r\nREAD  R IY1 D\r\nREAD(2)\tR EH1 D # past\r\n妈 m a1\r\n", "utf-16")
    assert read_lexicon(path) == {
        "read": (("R", "IY", "D"), ("R", "EH", "D")),
        "妈": (("m", "a1"),),
    }
    path.write_text("a AH\nword\n")
    with pytest.raises(InputError, match=r"cmu\.dic:2: 'word' has no phones"):
        read_lexicon(path)
