"""Datagrams of a variable-rate codec."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thinwire
from tests.support.runs import heard, speech_frames, voice_plan, wild_frames
from thinwire.stages.channel.tw_file import split_tw
from thinwire.stages.errors import GraphError, ParameterError
from thinwire.stages.messages import Block, End, join_blocks
from thinwire.transports.datagram.format import parse
from thinwire.transports.datagram.reassembler import Reassembler
from thinwire.transports.datagram.writer import DatagramWriter


def datagrams_of(frames, mtu=51, parity=0, fill=False):
    writer = DatagramWriter(voice_plan(fill=fill).codec, 400, mtu, parity)
    return [*writer.accept(Block(frames)), *writer.accept(End())]


def utterances_of(datagrams):
    reassembler = Reassembler(lambda byte: voice_plan().codec)
    return [u for data in datagrams for u in reassembler.feed(None, data, 0)] + reassembler.flush()


def received(utterance):
    block = utterance.messages()[1]
    return heard(block.data, block.erased)


@pytest.mark.parametrize("mtu", [22, 51, 222])
def test_each_datagram_is_nearly_full_and_decodes_alone(mtu):
    frames = np.tile(speech_frames(), (3, 1))
    datagrams, first = datagrams_of(frames, mtu), 0
    assert all(mtu - 8 <= len(data) <= mtu for data in datagrams[:-1])
    for data in datagrams:
        assert (data[0], data[1] >> 7) == (0x83, data is datagrams[-1])
        assert int.from_bytes(data[2:4]) == 2 << 13 | first
        (alone,) = utterances_of([data])
        assert np.array_equal(received(alone), heard(frames[first : first + len(alone.codes)]))
        first += len(alone.codes)
    assert first == len(frames)


@settings(max_examples=15)
@given(st.integers(1, 4), st.randoms())
def test_parity_rebuilds_one_datagram_of_each_group_in_any_order(parity, random):
    datagrams = datagrams_of(speech_frames(), 40, parity)
    assert max(map(len, datagrams)) <= 40
    groups = [datagrams[at : at + parity + 1] for at in range(0, len(datagrams), parity + 1)]
    arrived = [data for group in groups for data in random.sample(group, len(group) - 1)]
    (utterance,) = utterances_of(random.sample(arrived * 2, 2 * len(arrived)))
    assert utterance.lost == 0
    assert np.array_equal(received(utterance), heard(speech_frames()))


def test_two_losses_in_a_group_stay_lost_also_in_a_file():
    datagrams = datagrams_of(speech_frames(), 30, parity=255)
    lost = [parse(data, lambda byte: voice_plan().codec).frame_numbers for data in datagrams[1:3]]
    (utterance,) = utterances_of([datagrams[0], *datagrams[3:]])
    erased = np.isin(np.arange(len(speech_frames())), [*lost[0], *lost[1]])
    assert utterance.lost == pytest.approx(erased.mean(), abs=1e-3)
    assert np.array_equal(received(utterance), heard(speech_frames(), erased))
    (file,) = split_tw(utterance.as_tw(), "kept.tw")
    messages = file.messages(voice_plan().format_of("vbr_encoder"))
    block = join_blocks([message for message in messages if isinstance(message, Block)])
    assert np.array_equal(block.erased, erased)
    assert np.array_equal(heard(block.data), received(utterance))


def test_a_short_utterance_can_fill_its_datagram():
    frames = speech_frames()[10:35]
    (plain,) = datagrams_of(frames, 222)
    for mtu, rates in ((222, {6}), (len(plain) + 20, {3, 4, 5}), (len(plain), {2})):
        (filled,) = datagrams_of(frames, mtu, fill=True)
        assert len(filled) <= mtu
        assert utterances_of([filled])[0].codes[0, 0] in rates


def test_a_long_pause_is_cut_into_runs_and_a_long_utterance_into_two():
    frames = np.tile(wild_frames(0, 1, 2, 0), (2100, 1))
    assert [len(u.codes) for u in utterances_of(datagrams_of(frames, 1200))] == [2048, 52]


@pytest.mark.parametrize(("mtu", "parity", "short"), [(11, 0, 11), (21, 0, 1), (24, 2, 1)])
def test_an_mtu_that_is_too_small_names_the_older_codec(mtu, parity, short):
    with pytest.raises(ParameterError, match=f"{short} too small for the codec voice-2.*voice-1"):
        datagrams_of(speech_frames(), mtu, parity)


def test_thinning_is_refused_with_the_reason():
    with pytest.raises(GraphError, match="voice-2 cannot be thinned"):
        thinwire.thin(datagrams_of(speech_frames())[0], 200)


@settings(max_examples=60)
@given(st.lists(st.binary(min_size=4, max_size=30), max_size=4))
def test_garbage_gives_no_error_and_no_impossible_frame(tails):
    for utterance in utterances_of([b"\x83" + tail for tail in tails]):
        assert len(utterance.codes) <= 2048
        assert np.isfinite(received(utterance)).all()
