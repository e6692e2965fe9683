import numpy as np
import pytest

from tests.support.links import (
    CODES,
    assert_identical,
    carry,
    codes_format,
    erased_in,
    feed,
    packetize,
    receive,
    rows_of,
    running,
    stream_of,
)
from thinwire.stages.channel.channel import Channel
from thinwire.stages.errors import InputError, ParameterError
from thinwire.stages.harness import check_stage, run_stage
from thinwire.stages.messages import End, Packet

STREAM = stream_of(6000)
PACKETS, FORMAT = packetize(STREAM, packet_ms=160, interleave=1)


def bits_of(packets):
    return np.unpackbits(np.frombuffer(b"".join(packet.data for packet in packets), np.uint8))


def test_a_clean_channel_changes_nothing():
    assert carry(PACKETS, FORMAT)[0] == PACKETS
    assert_identical(run_stage(Channel(), CODES, STREAM), STREAM)


def test_lost_packets_do_not_arrive_and_are_reported():
    arrived, damage = carry(PACKETS, FORMAT, loss=0.2)
    assert set(arrived) < set(PACKETS)
    assert damage.lost_packets == len(PACKETS) - len(arrived) == pytest.approx(300, rel=0.15)
    assert str(damage).startswith(f"lost {damage.lost_packets} of {len(PACKETS)} packets in ")


@pytest.mark.parametrize("interleave", [1, 3])
def test_erasure_by_frame_takes_single_frames_out_of_packets(interleave):
    packets, layout = packetize(STREAM, interleave=interleave, crc_bits=3)
    arrived, damage = carry(packets, layout, loss=0.1, unit="frame")
    received = rows_of(receive(arrived, layout))
    assert received.erased.sum() == damage.lost_frames == pytest.approx(600, rel=0.15)
    assert np.mean(received.erased[1:] & received.erased[:-1]) == pytest.approx(0.01, abs=0.005)
    np.testing.assert_array_equal(received.data[~received.erased], STREAM[1].data[~received.erased])


@pytest.mark.parametrize("model", ["random", "gilbert"])
def test_the_flipped_bits_are_those_reported(model):
    arrived, damage = carry(PACKETS, FORMAT, ber=0.02, ber_model=model)
    flips = bits_of(arrived) ^ bits_of(PACKETS)
    assert (flips.sum(), len(flips)) == (damage.flipped_bits, damage.bits)
    assert flips.mean() == pytest.approx(0.02, rel=0.15)
    in_a_row = np.mean(flips[1:] & flips[:-1]) / flips.mean()
    assert in_a_row == pytest.approx(0.02 if model == "random" else 0.452, abs=0.03)


def test_on_codes_each_real_bit_can_flip_and_no_other():
    codes = codes_format((3, 32, 1))
    stream = stream_of(50, codes=codes)
    flipped = rows_of(run_stage(Channel(ber=1), codes, stream))
    assert ((flipped.data ^ stream[1].data) == [7, 2**32 - 1, 1]).all()


def test_on_codes_an_erased_frame_keeps_nothing():
    channel = running(Channel(loss=0.3), CODES)
    block = rows_of(feed(channel, STREAM))
    assert block.erased.sum() == channel.damage.lost_frames == pytest.approx(1800, rel=0.1)
    assert not block.data[block.erased].any()
    check_stage(Channel(loss=0.3, ber=0.1, loss_model="bellcore"), CODES, stream_of(300, 40))


def test_damage_depends_on_the_seed_and_the_stream_alone():
    def losses(seed, stream_number, **more):
        channel = running(Channel(loss=0.2, seed=seed, **more), CODES, stream_number)
        return erased_in(feed(channel, stream_of(200)))

    assert losses(1, 0) == losses(1, 0) == losses(1, 0, ber=0.1)
    assert len({tuple(losses(*pair)) for pair in [(0, 0), (0, 1), (1, 0), (1, 1)]}) == 4


def test_delay_and_jitter_move_arrivals():
    arrived, damage = carry(PACKETS, FORMAT, delay_ms=100, jitter_ms=400)
    sent_s = {packet.data: packet.time_s for packet in PACKETS[:250]}  # before the index wraps
    delays = np.array([packet.time_s - sent_s[packet.data] for packet in arrived[:240]])
    assert 0.1 <= delays.min() < 0.12 and 0.48 < delays.max() <= damage.longest_delay_s <= 0.5
    assert arrived == sorted(arrived, key=lambda packet: packet.time_s)
    assert damage.reordered_packets > 100


def test_packets_queue_for_a_narrow_line():
    arrived, _ = carry(PACKETS, FORMAT, bandwidth=300)
    assert arrived[-1].time_s - PACKETS[0].time_s == pytest.approx(len(bits_of(PACKETS)) / 300)


def test_reordering_puts_a_packet_behind_the_next():
    arrived, damage = carry(PACKETS[:5], FORMAT, reorder=1)
    assert [packet.data for packet in arrived] == [PACKETS[n].data for n in (1, 0, 3, 2, 4)]
    assert damage.reordered_packets == 2


def test_duplicates_arrive_twice():
    arrived, damage = carry(PACKETS, FORMAT, duplicate=0.2)
    assert len(arrived) - len(PACKETS) == damage.duplicated_packets == pytest.approx(300, rel=0.15)


def test_a_held_packet_comes_out_when_it_is_due_or_the_line_falls_quiet():
    channel = running(Channel(delay_ms=1000, jitter_ms=100), FORMAT)
    assert channel.accept(Packet(b"a", 0.0)) == []
    assert [packet.data for packet in channel.accept(Packet(b"b", 2.0))] == [b"a"]
    late, end = channel.accept(End(2.0))
    assert (late.data, end) == (b"b", End(2.0))


@pytest.mark.parametrize("word_type", ["<u2", ">u2", "u1"])
def test_g192_patterns_are_played_as_written(tmp_path, word_type):
    stream, path = stream_of(7), tmp_path / "pattern"
    np.array([0x6B21, 0x6B20, 0x6B21]).astype(word_type).tofile(path)
    assert erased_in(run_stage(Channel(pattern=path), CODES, stream)) == [1, 4]
    np.array([0x81] + [0x7F] * 14 + [0x81]).astype(word_type).tofile(path)
    flipped = rows_of(run_stage(Channel(pattern=path), CODES, stream))
    assert ((flipped.data ^ stream[1].data) == [0x80, 0x01]).all()


@pytest.mark.parametrize("content", [b"", b"0 1 0", b"\x21\x6b\x7f\x00"])
def test_another_file_is_refused_as_a_pattern(tmp_path, content):
    (tmp_path / "pattern").write_bytes(content)
    with pytest.raises(InputError, match=r"not a G\.192"):
        Channel(pattern=tmp_path / "pattern").negotiate(CODES)


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ({"loss": 0.6, "loss_model": "gilbert"}, "loss: the gilbert model goes up to 0.5"),
        ({"loss": 0.9, "loss_model": "bellcore"}, "up to 0.815"),
        ({"jitter_ms": 5}, "jitter_ms: acts on packets"),
    ],
)
def test_what_cannot_be_simulated_is_refused(settings, why):
    with pytest.raises(ParameterError, match=why):
        Channel(**settings).negotiate(CODES)
