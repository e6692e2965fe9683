from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.front_ends import features
from thinwire.stages.errors import FormatError, StageError
from thinwire.stages.frontend.postprocessing.concat import Concat
from thinwire.stages.harness import assert_same_stream, recut
from thinwire.stages.messages import Block, End, EndOfStream, Start

ROWS = np.arange(30.0).reshape(10, 3)


def join(streams, choose=min):
    """Feed the branches in the order that `choose` picks from those with messages left."""
    stage = Concat()
    stage.negotiate(*[features(1)] * len(streams))
    running, queues, output = stage.fork(), [list(stream) for stream in streams], []
    while ports := [port for port, queue in enumerate(queues) if queue]:
        port = choose(ports)
        output += running.accept_from(port, queues[port].pop(0))
    return output


def stream(*blocks):
    marked = [(Start(n), *filter(None, [block]), End(n + 0.5)) for n, block in enumerate(blocks)]
    return [message for messages in marked for message in messages] + [EndOfStream()]


@given(st.randoms(use_true_random=False), st.lists(st.integers(1, 5), min_size=3, max_size=3))
def test_branches_may_arrive_in_any_order_and_any_cut(random, sizes):
    lost, a, b, c = np.eye(10, dtype=bool), *np.hsplit(ROWS, 3)
    branches = [
        stream(Block(a, lost[2]), Block(a), Block(a)),
        stream(Block(b[:8]), None, Block(b)),
        stream(Block(c, lost[5]), Block(c), Block(c)),
    ]
    cut = [recut(branch, [size, 0]) for branch, size in zip(branches, sizes, strict=True)]
    expected = stream(Block(ROWS[:8], (lost[2] | lost[5])[:8]), None, Block(ROWS))
    assert_same_stream(join(cut, random.choice), expected)


def test_energy_is_known_only_where_it_comes_last():
    plain, energetic = features(2), features(3, energy=True)
    assert Concat().negotiate(plain, energetic) == features(5, energy=True)
    assert Concat().negotiate(energetic, plain) == features(5)


def test_unequal_rates_are_refused():
    with pytest.raises(FormatError, match="same frame rate"):
        Concat().negotiate(features(2), replace(features(2), rate_hz=50.0))


@pytest.mark.parametrize("other", [[EndOfStream()], [Start(0.3), End(0.5), EndOfStream()]])
def test_branches_with_different_utterances_are_an_error(other):
    with pytest.raises(StageError, match="different utterances"):
        join([stream(Block(ROWS)), other])
