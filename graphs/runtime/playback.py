"""Hearing what a graph's voice codec makes of an input."""

from collections.abc import Iterable, Iterator

import numpy as np

from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.codec.neural.mel import RATE_HZ
from thinwire.stages.codec.neural.vocoder import synthesize
from thinwire.stages.codec.neural.voice_encoder import DECODED
from thinwire.stages.errors import InputError
from thinwire.stages.messages import Array, Block, Start


def voice_decoder_of(plan: Plan) -> str | None:
    """The stage whose frames can be made into speech, if the graph has one."""
    return next((name for name in plan.nodes if plan.format_of(name) == DECODED), None)


def spoken(plan: Plan, opened: Input) -> Iterator[tuple[float, Array]]:
    """Each utterance's start in seconds, and its samples at `RATE_HZ`."""
    if (decoder := voice_decoder_of(plan)) is None:
        raise InputError(
            f"{opened.name}: the graph {plan.spec.name} has no voice_decoder, so it keeps too "
            "little of a voice to play; only what --graph voice or dictation encodes can be heard"
        )
    start_s = 0.0
    for message in opened.pipeline(plan, until=decoder).run(opened.messages):
        if isinstance(message, Start):
            start_s = message.time_s
        elif isinstance(message, Block):
            yield start_s, synthesize(message.data)


def with_pauses(utterances: Iterable[tuple[float, Array]], longest_s: float) -> Iterator[Array]:
    """The utterances' samples, each after the pause that came before it, up to `longest_s`."""
    end_s = 0.0
    for start_s, samples in utterances:
        yield np.zeros(round(min(max(start_s - end_s, 0), longest_s) * RATE_HZ), np.float32)
        yield samples
        end_s = max(start_s, end_s) + len(samples) / RATE_HZ
