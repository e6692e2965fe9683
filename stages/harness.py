"""Running one stage alone, to use it or to test it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from thinwire.stages.errors import StageError
from thinwire.stages.messages import (
    Array,
    Block,
    End,
    EndOfStream,
    Format,
    Message,
    Result,
    Start,
    merge_blocks,
)
from thinwire.stages.plugin_faults import check_output
from thinwire.stages.stage import Stage


def utterance(rows: Array, source: Format) -> list[Message]:
    """A whole stream that holds these rows as one utterance."""
    return [Start(), Block(rows), End(len(rows) / source.rate_hz), EndOfStream()]


def run_stage(stage: Stage, source: Format, messages: Iterable[Message]) -> list[Message]:
    """All that the stage emits for a stream, with neighbouring blocks joined."""
    stage.negotiate(source)
    running = stage.fork()
    return merge_blocks([out for message in messages for out in running.accept(message)])


def recut(messages: Iterable[Message], sizes: Sequence[int]) -> Iterator[Message]:
    """The same stream in blocks of these sizes, taken in turn."""
    size = cycle(sizes)
    for message in messages:
        if not isinstance(message, Block):
            yield message
            continue
        first = 0
        while first < len(message.data):
            yield message.rows(first, first := first + next(size))


def assert_same_stream(actual: Sequence[Message], expected: Sequence[Message]) -> None:
    """Raise `AssertionError` unless two streams agree, but for their cuts and for rounding."""
    ours, theirs = merge_blocks(actual), merge_blocks(expected)
    np.testing.assert_equal([type(m).__name__ for m in ours], [type(m).__name__ for m in theirs])
    for one, other in zip(ours, theirs, strict=True):
        if isinstance(one, Block) and isinstance(other, Block):
            np.testing.assert_allclose(one.data, other.data, rtol=1e-4, atol=1e-4)
            np.testing.assert_array_equal(one.erased_rows(), other.erased_rows())
        elif isinstance(one, Result) and isinstance(other, Result):
            np.testing.assert_allclose(one.confidence, other.confidence, atol=0.011)
            np.testing.assert_equal(_without_confidence(one), _without_confidence(other))
        else:
            np.testing.assert_equal(one, other)


def check_stage(
    stage: Stage,
    source: Format,
    messages: Sequence[Message],
    sizes: Sequence[int] = (1, 0, 7, 160, 3, 1000),
) -> None:
    """Raise `AssertionError` if the stage breaks the contract on this stream."""
    whole = run_stage(stage, source, messages)
    try:
        check_output(whole, stage.negotiated_format)
    except StageError as error:
        raise AssertionError(str(error)) from None
    assert_same_stream(run_stage(stage, source, recut(messages, sizes)), whole)
    np.testing.assert_equal(whole[-1], EndOfStream(), "the end of the stream must come last")


def _without_confidence(result: Result) -> Result:
    words = tuple(replace(word, confidence=0.0) for word in result.words)
    alternatives = tuple(map(_without_confidence, result.alternatives))
    return replace(result, words=words, confidence=0.0, alternatives=alternatives)
