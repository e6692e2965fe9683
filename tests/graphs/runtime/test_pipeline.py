import gc
import weakref
from itertools import chain

import numpy as np
import pytest

from tests.support.graphs import plan_of
from tests.support.speech import say
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO
from thinwire.stages.errors import ModelError, StageError
from thinwire.stages.harness import assert_same_stream, recut, utterance
from thinwire.stages.messages import Block, End, Start

AUDIO = utterance(say("one"), TELEPHONE_AUDIO)


def rows(entries):
    return plan_of(entries).pipeline().push(*AUDIO)[1].data


def test_branches_join_in_the_order_of_their_inputs():
    joined = rows(
        [
            "framer",
            "plp",
            "lsp",
            {"cepstrum": {"input": "plp"}},
            {"concat": {"input": ["cepstrum", "lsp"]}},
        ]
    )
    apart = [rows(["framer", "plp", last]) for last in ("cepstrum", "lsp")]
    np.testing.assert_array_equal(joined, np.hstack(apart))


def test_a_stage_that_raises_is_named():
    pipeline = plan_of([{"framer": {"id": "mine"}}]).pipeline()
    with pytest.raises(StageError, match="stage 'mine' failed: ValueError"):
        pipeline.push(Start(), Block(np.zeros((2, 2))))


def test_an_untrained_stage_says_how_to_train_it():
    with pytest.raises(ModelError, match=r"vq_encoder: .*thinwire train"):
        plan_of(["framer", "plp", "vq_encoder"]).pipeline()


def test_a_dropped_pipeline_is_freed_and_a_kept_one_is_not():
    pipeline = plan_of(["framer", "plp"]).pipeline()
    gc.collect()
    assert len(pipeline.push(*AUDIO)) == 4
    stage = weakref.ref(pipeline.stages["plp"])
    del pipeline
    gc.collect()
    assert stage() is None


def test_a_burst_too_large_for_one_pass_gives_what_its_parts_would():
    speech = np.resize(say("one two", pause_s=0.5), 200_000)
    burst = list(recut(utterance(speech, TELEPHONE_AUDIO), [30_000, 7]))
    plan = plan_of(["endpointer", "framer", "plp"])
    assert_same_stream(plan.pipeline().push(*burst), list(plan.pipeline().run(burst)))


@pytest.mark.parametrize("chunk", [37, 160])
@pytest.mark.parametrize(
    "settings", [{}, {"pause_ms": 60}, {"ignore_tones": True, "background_db": 25}]
)
def test_gathering_short_blocks_saves_calls_and_makes_no_end_later(chunk, settings):
    plan = plan_of([{"endpointer": settings}])
    messages = list(recut(utterance(say("one two six", pause_s=0.7), TELEPHONE_AUDIO), [chunk]))
    gathered, direct = ([*map(plan.pipeline(gathers=on).push, messages)] for on in (True, False))

    def ends(outputs):
        return [
            n for n, output in enumerate(outputs) for message in output if isinstance(message, End)
        ]

    assert ends(gathered) == ends(direct) != []
    assert_same_stream([*chain(*gathered)], [*chain(*direct)])
    assert sum(map(bool, gathered)) < sum(map(bool, direct)) / 2
