import numpy as np
import pytest

from thinwire import Block, Format, Stage, check_stage
from thinwire.stages.harness import utterance

AUDIO = Format("audio", 8000)
STREAM = utterance(np.linspace(0, 1, 2000, dtype=np.float32), AUDIO)


class Forgetful(Stage):
    def process(self, block):
        return Block(np.diff(block.data, prepend=0))


class Infinite(Stage):
    def process(self, block):
        return Block(block.data + np.inf)


@pytest.mark.parametrize("stage", [Forgetful(), Infinite()])
def test_a_broken_stage_is_caught(stage):
    with pytest.raises(AssertionError):
        check_stage(stage, AUDIO, STREAM)
