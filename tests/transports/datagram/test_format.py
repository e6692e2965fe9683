import re
from pathlib import Path
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.datagrams import DIGITS, codec_with, codes_of, datagrams_of, finder, reassembled
from thinwire.stages.errors import GraphError, ParameterError
from thinwire.stages.messages import Block, End
from thinwire.transports.datagram.airtime import lora_airtime_s
from thinwire.transports.datagram.format import parse, thinned
from thinwire.transports.datagram.hex_lines import HexLines, looks_like_hex
from thinwire.transports.datagram.writer import DatagramWriter

PAGE = (Path(__file__).parents[3] / "docs" / "formats.md").read_text()
VECTORS = [
    [bytes.fromhex(line) for line in block.splitlines()]
    for block in re.findall(r"```text\n(.*?)```", PAGE.split("### Datagram vectors")[1], re.DOTALL)
]
CODECS = st.builds(
    codec_with, st.lists(st.integers(1, 32), min_size=1, max_size=8), layered=st.booleans()
)


def counting(frames, width=2):
    return np.arange(1, frames * width + 1).reshape(frames, width)


def thin(datagram, bit_rate):
    return thinned(parse(datagram, finder()), bit_rate).to_bytes()


def test_the_vectors_of_the_manual():
    options = {"mtu": 11, "first_number": 5}
    assert datagrams_of(counting(7), interleave=False, **options) == VECTORS[0]
    assert datagrams_of(counting(11), parity=2, **options) == VECTORS[1]
    assert [thin(datagram, 200) for datagram in VECTORS[1]] == VECTORS[2]
    assert datagrams_of(counting(1, 8), **options) == VECTORS[3]
    assert datagrams_of(counting(3, 1), codec=codec_with([6]), **options) == VECTORS[4]


@settings(max_examples=150)
@given(CODECS, st.integers(1, 130), st.integers(11, 60), st.integers(0, 4), st.booleans())
def test_any_codec_fits_any_limit_and_comes_back_in_any_order(codec, frames, mtu, parity, mixed):
    codes = codes_of(frames, codec.bits)
    datagrams = datagrams_of(codes, codec=codec, mtu=mtu, parity=parity, interleave=mixed)
    assert max(map(len, datagrams)) <= mtu
    datagrams *= 2
    Random(frames).shuffle(datagrams)
    (utterance,) = reassembled(datagrams, codec)
    np.testing.assert_array_equal(utterance.codes, codes)
    assert utterance.lost == 0


@settings(max_examples=60)
@given(CODECS, st.integers(1, 40), st.integers(11, 30), st.integers(1, 4), st.booleans())
def test_parity_makes_up_for_any_one_datagram(codec, frames, mtu, parity, mixed):
    codes = codes_of(frames, codec.bits)
    datagrams = datagrams_of(codes, codec=codec, mtu=mtu, parity=parity, interleave=mixed)
    for lost in {0, len(datagrams) // 2, len(datagrams) - 2, len(datagrams) - 1}:
        (utterance,) = reassembled(datagrams[:lost] + datagrams[lost + 1 :], codec)
        np.testing.assert_array_equal(utterance.codes, codes)
        assert utterance.lost == 0


def test_each_datagram_is_decoded_alone():
    codes, seen = codes_of(100), 0
    for datagram in datagrams_of(codes):
        (utterance,) = reassembled([datagram])
        there = np.flatnonzero(utterance.codes[:, 0] >= 0)
        first = round(utterance.start_s * 25)
        np.testing.assert_array_equal(utterance.codes[there], codes[first + there])
        seen += len(there)
    assert seen == 100


def test_400_bits_a_second_take_at_most_440_in_51_byte_datagrams():
    assert 8 * sum(map(len, datagrams_of(codes_of(500), mtu=51))) / 20 <= 440


def test_thinning_gives_the_first_columns_and_parity_still_works():
    codes = codes_of(60, (8,) * 4)
    datagrams = datagrams_of(codes, parity=2)
    (utterance,) = reassembled([thin(datagram, 400) for datagram in datagrams[1:]])
    np.testing.assert_array_equal(utterance.codes, codes[:, :2])
    assert thin(datagrams[0], 1600) == datagrams[0]


def test_frames_that_were_thinned_among_others_are_marked():
    codes = codes_of(22, (8,) * 4)
    first, second = datagrams_of(codes)
    (utterance,) = reassembled([thin(first, 200), second])
    codes[::2, 1:] = -1
    np.testing.assert_array_equal(utterance.codes, codes)
    assert (utterance.bit_rate, utterance.lost) == (800, 0)


def test_an_utterance_too_long_for_the_header_goes_on_under_the_next_number():
    codes = codes_of(5000)
    utterances = reassembled(datagrams_of(codes, first_number=127, parity=3))
    assert [len(utterance.codes) for utterance in utterances] == [2048, 2048, 904]
    np.testing.assert_array_equal(np.concatenate([u.codes for u in utterances]), codes)


def test_frames_that_were_already_lost_are_not_sent_as_good_ones():
    writer, erased = DatagramWriter(DIGITS, 400, parity=1), np.arange(60) % 9 == 4
    (utterance,) = reassembled(writer.accept(Block(codes_of(60), erased)) + writer.accept(End()))
    np.testing.assert_array_equal(utterance.codes[:, 0] < 0, erased)


def test_what_no_datagram_can_hold_is_refused():
    with pytest.raises(ParameterError, match="at least 11 bytes"):
        DatagramWriter(DIGITS, 400, mtu=10)
    with pytest.raises(GraphError, match="seven lowest rates"):
        DatagramWriter(codec_with((8,) * 10), 1600)


@settings(max_examples=500)
@given(CODECS, st.binary(max_size=14))
def test_whatever_parses_is_written_back_the_same_and_can_be_reassembled(codec, rest):
    if datagram := parse(b"\xa5" + rest, lambda _: codec):
        assert datagram.to_bytes()[1:] == rest
        for utterance in reassembled([datagram.to_bytes()], codec):
            assert 0 <= utterance.lost <= 1 and utterance.as_tw()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_hex_lines_in_any_encoding_case_and_line_ending(encoding, ending):
    lines = ["radio ready", "# a note", "", "81002000AbCd", " 0x81002001ef01 ", "81 00 20 02 00 01"]
    content = ending.join(lines).encode(encoding)
    assert looks_like_hex(lambda size: content[:size])
    reader = HexLines(content[:4])
    datagrams = [m for piece in [*map(bytes, zip(content)), b""] for m in reader.push(piece)]
    assert [m.hex() for m in datagrams] == ["", "81002000abcd", "81002001ef01", "810020020001"]


@pytest.mark.parametrize("head", [b"#!AMR\n\x24", b"NIST_1A\n   1024\n", b"caff\0\1", bytes(99)])
def test_audio_is_not_taken_for_hex(head):
    assert not looks_like_hex(lambda size: head[:size])


def test_airtime_of_the_largest_lorawan_frame_at_the_slowest_european_rate():
    """LoRaWAN adds 13 bytes to 51. The figures are those that its airtime tables give."""
    assert lora_airtime_s(64, 12) == pytest.approx(2.7935, abs=1e-4)
    assert lora_airtime_s(64, 7) == pytest.approx(0.1180, abs=1e-4)
