"""Codecs, codes and datagrams for the tests of the thin-link format."""

from itertools import accumulate

import numpy as np

from thinwire.stages.codec.identity import Codec
from thinwire.stages.messages import Block, End
from thinwire.transports.datagram.format import codec_byte
from thinwire.transports.datagram.reassembler import Reassembler
from thinwire.transports.datagram.writer import DatagramWriter


def codec_with(bits, number=None, layered=True):
    sizes = tuple(accumulate(bits)) if layered else (sum(bits),)
    return Codec("test", number, b"\x12\x34" * 16, b"test", 25.0, tuple(bits), sizes)


DIGITS = codec_with((8,) * 8, number=1)


def finder(codec=DIGITS):
    return {codec_byte(codec): codec}.get


def codes_of(frames, bits=(8, 8), seed=0):
    return np.random.default_rng(seed).integers(0, 1 << np.array(bits), (frames, len(bits)))


def datagrams_of(*utterances, codec=DIGITS, first_number=0, **options):
    bit_rate = 25 * sum(codec.bits[: utterances[0].shape[1]])
    writer = DatagramWriter(codec, bit_rate, first_number=first_number, **options)
    stream = [item for codes in utterances for item in (Block(codes), End())]
    return [datagram for item in stream for datagram in writer.accept(item)]


def reassembled(datagrams, codec=DIGITS):
    reassembler = Reassembler(finder(codec))
    return [u for m in datagrams for u in reassembler.feed("a", m, 0)] + reassembler.flush()
