from binascii import crc_hqx
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.links import CODES, assert_identical, codes_format, random_codes, stream_of
from thinwire.stages.channel.tw_file import read_tw, write_tw
from thinwire.stages.codec.vq.codebook import Codebook
from thinwire.stages.errors import InputError
from thinwire.stages.messages import Block, End, EndOfStream, Start, merge_blocks

FILE = write_tw(stream_of(9, 4), CODES)


def with_codebook(value, bits=(8, 8)):
    return codes_format(bits, detail=Codebook(np.full((2, 256, 3), value), np.eye(3)))


@given(
    st.lists(st.integers(1, 32), min_size=1, max_size=6).map(codes_format),
    st.lists(st.integers(0, 600), max_size=4),
    st.sampled_from([0.0, 1.27, 1.28, 1e6]),
)
def test_a_file_gives_back_the_stream(codes, lengths, first_s):
    stream = stream_of(*lengths, codes=codes, first_s=first_s)
    assert_identical(merge_blocks(list(read_tw(write_tw(stream, codes), codes, "a.tw"))), stream)


@pytest.mark.parametrize("lengths", [(125,), (60, 65), (25,) * 5, (20,) * 5 + (25,)])
def test_five_seconds_at_400_bits_a_second_fit_280_bytes(lengths):
    stream, time_s = [], 0.0
    for length in lengths:
        stream += [Start(time_s), Block(random_codes(length)), End(time_s := time_s + length / 25)]
    assert len(write_tw(stream, with_codebook(1.0))) <= 280


def test_every_cut_and_every_flipped_bit_is_noticed():
    whole = int.from_bytes(FILE)
    cuts = [FILE[:size] for size in range(len(FILE))]
    flips = [(whole ^ 1 << bit).to_bytes(len(FILE)) for bit in range(8 * len(FILE))]
    for content in [*cuts, *flips, FILE + FILE]:
        with pytest.raises(InputError, match=r"^a\.tw: "):
            read_tw(content, CODES, "a.tw")


@settings(max_examples=300)
@given(st.integers(0, len(FILE) - 2), st.binary(max_size=8), st.integers(0, 8))
def test_nonsense_under_a_good_checksum_raises_only_our_error(place, nonsense, dropped):
    content = FILE[:place] + nonsense + FILE[:-2][place + dropped :]
    with suppress(InputError):
        messages = read_tw(content + crc_hqx(content, 0xFFFF).to_bytes(2), CODES, "a.tw")
        assert list(messages)[-1] == EndOfStream()


def test_a_mismatch_is_refused_with_its_reason():
    content = write_tw(stream_of(3), with_codebook(1.0))
    with pytest.raises(InputError, match=with_codebook(1.0).detail.fingerprint[:4].hex()):
        read_tw(content, with_codebook(2.0), "a.tw")
    with pytest.raises(InputError, match="encoded at 400 bit/s, but the graph is set to 200"):
        read_tw(content, with_codebook(1.0, bits=(8,)), "a.tw")
    with pytest.raises(InputError, match="version 2 needs a newer Thinwire"):
        read_tw(b"\x89TW\x02", CODES, "a.tw")


def test_erased_frames_are_not_written_as_good_ones():
    with pytest.raises(InputError, match="erased"):
        write_tw([Start(), Block(random_codes(1), np.array([True])), End()], CODES)
