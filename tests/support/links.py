"""Streams of codes, and sending them over a link."""

import numpy as np

from thinwire.stages.channel.channel import Channel
from thinwire.stages.channel.depacketizer import Depacketizer
from thinwire.stages.channel.packetizer import Packetizer
from thinwire.stages.channel.tw_file import split_tw
from thinwire.stages.harness import run_stage
from thinwire.stages.messages import (
    Block,
    End,
    EndOfStream,
    Format,
    Packet,
    Start,
    join_blocks,
    merge_blocks,
)


def codes_format(bits=(8, 8), rate_hz=25.0, detail=None):
    return Format("codes", rate_hz, len(bits), bits=tuple(bits), detail=detail)


CODES = codes_format()


def random_codes(count, bits=CODES.bits, seed=0):
    return np.random.default_rng(seed).integers(0, 1 << np.array(bits), (count, len(bits)))


def stream_of(*lengths, codes=CODES, first_s=0.3):
    """Utterances of so many random frames, half a second apart."""
    messages, time_s = [], first_s
    for seed, length in enumerate(lengths):
        end_s = round(time_s + length / codes.rate_hz + 0.01, 2)
        rows = [Block(random_codes(length, codes.bits, seed))] if length else []
        messages += [Start(time_s), *rows, End(end_s)]
        time_s = round(end_s + 0.5, 2)
    return [*messages, EndOfStream()]


def packetize(messages, codes=CODES, **settings):
    """The packets alone, as they would cross a socket, and their format."""
    stage = Packetizer(**settings)
    return packets_in(run_stage(stage, codes, messages)), stage.negotiate(codes)


def packets_in(messages):
    return [message for message in messages if isinstance(message, Packet)]


def running(stage, source, stream_number=0):
    stage.negotiate(source)
    return stage.fork(stream_number)


def feed(stage, messages):
    return [out for message in messages for out in stage.accept(message)]


def carry(packets, packets_format, **settings):
    """The packets that come through a channel, and its report."""
    channel = running(Channel(**settings), packets_format)
    return packets_in(feed(channel, [*packets, EndOfStream()])), channel.damage


def receive(packets, packets_format, **settings):
    return run_stage(Depacketizer(**settings), packets_format, [*packets, EndOfStream()])


def rows_of(messages):
    return join_blocks([message for message in messages if isinstance(message, Block)])


def erased_in(messages):
    return np.flatnonzero(rows_of(messages).erased_rows()).tolist()


def assert_identical(actual, expected):
    """Codes must agree to the bit, which the harness's comparison of floats does not ask."""
    assert [type(message) for message in actual] == [type(message) for message in expected]
    for one, other in zip(actual, expected, strict=True):
        if isinstance(one, Block):
            np.testing.assert_array_equal(one.data, other.data)
            np.testing.assert_array_equal(one.erased_rows(), other.erased_rows())
        else:
            assert one == other


def read_tw(content, codes, salvage=False):
    """The stream in a lone `.tw` file, with its blocks joined."""
    (file,) = split_tw(content, "a.tw", salvage)
    return merge_blocks(list(file.messages(codes)))
