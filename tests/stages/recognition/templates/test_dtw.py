"""The dtw stage, on made-up words whose frames follow a random walk."""

import numpy as np
import pytest

from thinwire.stages.errors import ModelError
from thinwire.stages.harness import run_stage, utterance
from thinwire.stages.messages import Block, End, Format, Result, Start
from thinwire.stages.recognition.templates.dtw import Dtw
from thinwire.stages.stage import Example, no_progress

SOURCE = Format("features", 100.0, 6)
COMMANDS = {"slack_ms": 0, "skip_cost": 1, "decision": "pooled", "threshold": 0.5}


def repetition(word, number):
    shape = np.random.default_rng(list(word.encode())).normal(size=(10, 6))
    rng = np.random.default_rng([number, *word.encode()])
    frames = shape.repeat(rng.integers(3, 6, size=10), axis=0)
    return frames + rng.normal(0, 0.4, frames.shape)


def examples(words, count=2):
    return [
        Example((Block(repetition(w, n)),), tuple(w.split())) for w in words for n in range(count)
    ]


def trained(material, **parameters):
    stage = Dtw(**parameters)
    stage.negotiate(SOURCE)
    stage.learned = stage.fork().fit(material, no_progress)
    return stage


def hear(stage, frames):
    return run_stage(stage, SOURCE, utterance(frames, SOURCE))[0]


@pytest.mark.parametrize("parameters", [{}, {"selection": "random"}, COMMANDS])
def test_names_new_repetitions_of_words_and_phrases(parameters):
    words = ("go", "lights on", "数字")
    stage = trained(examples(words, 5), templates_per_word=3, **parameters)
    assert stage.negotiate(SOURCE).detail == words
    assert stage.learned["counts"].tolist() == [3, 3, 3]
    assert [hear(stage, repetition(word, 9)).text for word in words] == list(words)


def test_clustering_keeps_a_rare_way_of_saying_a_word():
    material = [*examples(["go"], 12), Example((Block(repetition("gone", 0)),), ("go",))]
    stage = trained([*material, *examples(["stop"])], templates_per_word=2)
    assert hear(stage, repetition("gone", 1)).confidence > 0.9
    assert hear(stage, repetition("gone", 1)).text == "go"


def test_the_seed_decides_random_templates():
    def frames(seed):
        stage = trained(examples(["go"], 12), templates_per_word=2, selection="random", seed=seed)
        return stage.learned["frames"].tolist()

    assert frames(1) == frames(1) != frames(2)


@pytest.mark.parametrize("words", [["go"], ["go", "stop"], list("abcdefgh")])
@pytest.mark.parametrize("repetitions", [2, 3])
def test_rejects_other_words_and_fragments_with_any_vocabulary(words, repetitions):
    stage = trained(examples(words, repetitions), **COMMANDS)
    assert hear(stage, repetition(words[0], 9)).text == words[0]
    assert hear(stage, repetition("stranger", 9)).text == ""
    assert hear(stage, repetition(words[0], 9)[::5]).text == ""


def test_a_single_repetition_still_gives_a_confidence():
    stage = trained(examples(["go", "stop"], 1), **COMMANDS)
    assert hear(stage, repetition("go", 9)).confidence > 0.9
    assert hear(stage, repetition("stranger", 9)).confidence < 0.6


def test_copies_of_one_repetition_do_not_make_it_too_strict():
    stage = trained(examples(["go", "stop"], 1) * 4, **COMMANDS)
    assert hear(stage, repetition("go", 9)).text == "go"


def test_a_noise_beside_the_word_is_not_enrolled():
    hum, knock = Block(np.ones((90, 6))), Block(repetition("knock", 0)[:8])
    stage = trained([Example((hum, Block(repetition("go", 0)), knock), ("go",))])
    np.testing.assert_allclose(stage.learned["frames"], repetition("go", 0), atol=1e-6)


def test_words_picks_the_recordings_and_says_what_it_left(caplog):
    stage = trained(examples(["one", "two", "one two"]), words=("one", "two", "three"))
    assert stage.negotiate(SOURCE).detail == ("one", "two")
    assert "'one two'" in caplog.text
    with pytest.raises(ModelError, match="no transcript is one of 'words'"):
        trained(examples(["go"]), words=("one",))


def test_an_empty_utterance_is_rejected_and_one_frame_is_scored():
    stage = trained(examples(["go"]))
    assert run_stage(stage, SOURCE, [Start(1), End(2)]) == [Result((), 1, 2, 0)]
    assert hear(stage, np.zeros((1, 6))).confidence == 0


def test_constant_templates_give_a_finite_confidence():
    stage = trained([Example((Block(np.zeros((9, 6))),), (w,)) for w in "ab"], **COMMANDS)
    for frames in (np.zeros((9, 6)), repetition("go", 0)):
        assert 0 <= hear(stage, frames).confidence <= 1


def test_words_to_learn_are_named_in_any_case():
    stage = trained(examples(["go", "stop", "wait"]), words=("Go", "STOP"))
    assert stage.negotiate(SOURCE).detail == ("go", "stop")
