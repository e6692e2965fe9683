from binascii import crc_hqx
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.links import (
    CODES,
    assert_identical,
    codes_format,
    random_codes,
    read_tw,
    rows_of,
    stream_of,
)
from thinwire.stages.channel.tw_file import split_tw, write_tw
from thinwire.stages.errors import InputError
from thinwire.stages.messages import Block, End, EndOfStream, Start, merge_blocks

TAG = b"mine"
FILE = write_tw(stream_of(9, 4), CODES, TAG)


@given(
    st.lists(st.integers(1, 32), min_size=1, max_size=6).map(codes_format),
    st.lists(st.integers(0, 600), max_size=4),
    st.sampled_from([0.0, 1.27, 1.28, 1e6]),
)
def test_a_file_gives_back_the_stream(codes, lengths, first_s):
    stream = stream_of(*lengths, codes=codes, first_s=first_s)
    assert_identical(read_tw(write_tw(stream, codes, TAG), codes), stream)


@pytest.mark.parametrize("lengths", [(125,), (60, 65), (25,) * 5, (20,) * 5 + (25,)])
def test_five_seconds_at_400_bits_a_second_fit_280_bytes(lengths):
    stream, time_s = [], 0.0
    for length in lengths:
        stream += [Start(time_s), Block(random_codes(length)), End(time_s := time_s + length / 25)]
    assert len(write_tw(stream, CODES, TAG)) <= 280


def test_every_cut_and_every_flipped_bit_is_noticed():
    whole = int.from_bytes(FILE)
    cuts = [FILE[:size] for size in range(len(FILE))]
    flips = [(whole ^ 1 << bit).to_bytes(len(FILE)) for bit in range(8 * len(FILE))]
    for content in [*cuts, *flips, FILE + b"junk"]:
        with pytest.raises(InputError, match=r"^a\.tw: "):
            read_tw(content, CODES)


@settings(max_examples=300)
@given(st.integers(0, len(FILE) - 2), st.binary(max_size=8), st.integers(0, 8), st.booleans())
def test_nonsense_under_a_good_checksum_raises_only_our_error(place, nonsense, dropped, salvage):
    content = FILE[:place] + nonsense + FILE[:-2][place + dropped :]
    with suppress(InputError):
        for file in split_tw(content + crc_hqx(content, 0xFFFF).to_bytes(2), "a.tw", salvage):
            if file.frame_bits == 16:
                assert list(file.messages(CODES))[-1] == EndOfStream()


def test_a_newer_version_is_named_as_such():
    with pytest.raises(InputError, match="version 4 needs a newer Thinwire"):
        split_tw(b"\x89TW\x04", "a.tw")


def test_erased_frames_stay_marked():
    stream = stream_of(5, 700, 3)
    stream[4].erased = np.arange(700) % 7 == 3
    content = write_tw(stream, CODES, TAG)
    assert (FILE[3], content[3]) == (1, 2)
    assert_identical(read_tw(content, CODES), stream)


def test_files_joined_end_to_end_are_told_apart():
    narrow = codes_format((8,))
    files = split_tw(FILE + write_tw(stream_of(3, codes=narrow), narrow, b"else") + FILE, "a.tw")
    assert [(file.tag, file.frame_bits) for file in files] == [(TAG, 16), (b"else", 8), (TAG, 16)]


def test_salvage_corrects_any_one_flipped_bit_even_among_joined_files():
    whole, expected = int.from_bytes(FILE * 3), read_tw(FILE, CODES)
    for bit in range(8 * 3 * len(FILE)):
        files = split_tw((whole ^ 1 << bit).to_bytes(3 * len(FILE)), "a.tw", salvage=True)
        assert len(files) == 3
        for file in files:
            assert_identical(merge_blocks(list(file.messages(CODES))), expected)


def test_salvage_of_a_long_file_harms_at_most_two_frames():
    stream = stream_of(3000, 3000)
    content = write_tw(stream, CODES, TAG)
    for place in (5, 11, 12, 3000, 6014, 6016, 6017, 11_000):
        damaged = bytearray(content)
        damaged[place] ^= 0x10
        rows = rows_of(read_tw(bytes(damaged), CODES, salvage=True)).data
        assert (rows != rows_of(stream).data).any(axis=1).sum() <= 2


def test_salvage_gives_the_frames_before_a_cut():
    rows = rows_of(read_tw(FILE[:-6], CODES, salvage=True)).data
    np.testing.assert_array_equal(rows, rows_of(read_tw(FILE, CODES)).data[:11])


def test_an_utterance_of_22_hours_is_refused_at_once_and_salvaged_in_pieces():
    frames = b"\x80\x80\x7a"  # 1,998,848
    content = b"\x89TW\x01" + TAG + b"\x10\x01\x00" + frames + bytes(1 + 2 * 1_998_848)
    content += crc_hqx(content, 0xFFFF).to_bytes(2)
    with pytest.raises(InputError, match=r"22\.2 hours, and the limit is one hour"):
        split_tw(content, "a.tw")[0].messages(CODES)
    messages = split_tw(content, "a.tw", salvage=True)[0].messages(CODES)
    assert next(m for m in messages if isinstance(m, End)).time_s == pytest.approx(3600, abs=11)


def test_no_file_is_written_that_would_be_refused():
    stream = [Start(), Block(random_codes(90_010)), End(3600.4)]
    blocks = [m for m in read_tw(write_tw(stream, CODES, TAG), CODES) if isinstance(m, Block)]
    assert [len(block.data) for block in blocks] == [90_000, 10]
