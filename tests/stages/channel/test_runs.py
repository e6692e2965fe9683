"""Packets and `.tw` files of a variable-rate codec."""

import numpy as np
import pytest

from tests.support.runs import heard, speech_frames, voice_plan
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.channel.tw_file import split_tw, write_tw
from thinwire.stages.errors import GraphError, InputError
from thinwire.stages.messages import Block, End, EndOfStream, Packet, Start, merge_blocks

FRAMES = np.tile(speech_frames(), (4, 1))
STREAM = [Start(0.5), Block(FRAMES), End(0.5 + len(FRAMES) / 25), Start(20), End(20), EndOfStream()]


def across(until="depacketizer", **settings):
    plan = load_plan("voice", settings={f"channel.{k}": v for k, v in settings.items()})
    return merge_blocks(plan.pipeline(after="vbr_encoder", until=until).push(*STREAM))


def test_packets_hold_runs_and_give_the_frames_back():
    packets = [message for message in across("packetizer") if isinstance(message, Packet)]
    assert 8 * sum(len(packet.data) for packet in packets) / (len(FRAMES) / 25) < 600
    start, block, end, *_ = across()
    assert (start, end) == (STREAM[0], STREAM[2])
    assert np.array_equal(heard(block.data, block.erased), heard(FRAMES))


@pytest.mark.parametrize("damage", [{"loss": 0.3}, {"loss": 0.2, "unit": "frame"}])
def test_a_loss_harms_only_the_frames_that_were_lost(damage):
    block = across(**damage)[1]
    assert 0 < block.erased.mean() < 0.6
    assert np.array_equal(
        heard(block.data, block.erased), heard(FRAMES[: len(block.data)], block.erased)
    )


def test_a_flipped_bit_mostly_erases_its_packet():
    block = across(ber=0.002)[1]
    wrong = (heard(block.data, block.erased) != heard(FRAMES[: len(block.data)], block.erased)).any(
        1
    )
    assert wrong.sum() < block.erased.sum() / 2


@pytest.mark.parametrize("name", ["fec", "crc_bits"])
def test_settings_for_fixed_frames_are_refused(name):
    with pytest.raises(GraphError, match=f"{name}: needs frames of a fixed size"):
        load_plan("voice", settings={f"packetizer.{name}": 2})


def read(content, salvage=False):
    (file,) = split_tw(content, "a.tw", salvage)
    return merge_blocks(list(file.messages(voice_plan().format_of("vbr_encoder"))))


def written():
    return write_tw(STREAM, voice_plan().format_of("vbr_encoder"), b"mark")


def test_a_file_gives_back_its_times_and_frames():
    assert written().startswith(b"\x89TW\x03mark\x02\x32")
    start, block, *rest = read(written())
    assert [start, *rest] == [STREAM[0], *STREAM[2:]]
    assert block.erased is None
    assert np.array_equal(heard(block.data), heard(FRAMES))


def test_a_cut_file_is_refused_and_its_beginning_can_be_salvaged():
    cut = written()[:300]
    with pytest.raises(InputError, match="cut short"):
        read(cut)
    block = read(cut, salvage=True)[1]
    whole = np.count_nonzero(~block.erased) - 2
    assert whole > 80
    assert np.array_equal(heard(block.data[:whole]), heard(FRAMES[:whole]))
