"""Scores that are sure of some phones, to test a search without an acoustic model."""

import numpy as np
from scipy.special import log_softmax

from thinwire.stages.harness import run_stage, utterance
from thinwire.stages.messages import Format
from thinwire.stages.recognition.acoustic.voice_network import UNITS
from thinwire.stages.recognition.grammars.grammar_search import GrammarSearch
from thinwire.stages.recognition.pronunciation.dictionary import look_up

SCORES = Format("scores", 25.0, len(UNITS.names), detail=UNITS)


def scores_of(said):
    """A frame for each phone, and a blank after it. Capitals are phones, and the rest words."""
    phones = [p for word in said.split() for p in ([word] if word.isupper() else look_up(word)[0])]
    columns = [0, *(column for phone in phones for column in (UNITS.names.index(phone), 0))]
    return log_softmax(12.0 * np.eye(SCORES.width)[columns], axis=1)


def search_with(grammar, **parameters):
    stage = GrammarSearch(**parameters)
    stage.negotiate(SCORES)
    if grammar is not None:
        stage.use(stage.compile(grammar))
    return stage


def hear(stage, said):
    """The final result."""
    return stage.fork().accept_all(utterance(scores_of(said), SCORES))[-2]


def hear_file(path, said, **parameters):
    stage = GrammarSearch(grammar=path, **parameters)
    return run_stage(stage, SCORES, utterance(scores_of(said), SCORES))[-2]
