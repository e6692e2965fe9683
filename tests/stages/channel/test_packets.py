"""The packetizer and the depacketizer, which make sense only together."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.links import (
    CODES,
    assert_identical,
    carry,
    codes_format,
    erased_in,
    feed,
    packetize,
    packets_in,
    random_codes,
    receive,
    rows_of,
    running,
    stream_of,
)
from thinwire.stages.channel.depacketizer import Depacketizer
from thinwire.stages.channel.packetizer import Packetizer
from thinwire.stages.channel.packets import Ending, Header, read_header
from thinwire.stages.errors import ParameterError
from thinwire.stages.harness import recut
from thinwire.stages.messages import Block, End, EndOfStream, Packet, Start

PLAIN = {"packet_ms": 160, "interleave": 1}
layouts = st.fixed_dictionaries(
    {
        "packet_ms": st.integers(1, 400),
        "interleave": st.integers(1, 5),
        "crc_bits": st.integers(0, 8),
        "fec": st.integers(0, 4),
    }
)
formats = st.sampled_from([(8, 8), (1,), (6,), (7, 5), (32,) * 3, (4,) * 37]).map(codes_format)
lengths = st.lists(st.integers(0, 70), min_size=1, max_size=3)


def without(packets, *numbers):
    gone = {number % len(packets) for number in numbers}
    return [packet for number, packet in enumerate(packets) if number not in gone]


def flip(packet, bit):
    size = len(packet.data)
    return Packet((int.from_bytes(packet.data) ^ 1 << (8 * size - 1 - bit)).to_bytes(size))


def marks(messages):
    return [message for message in messages if isinstance(message, Start | End)]


@settings(max_examples=100)
@given(layouts, formats, lengths)
def test_a_clean_link_gives_back_the_stream_however_it_was_cut(layout, codes, lengths):
    stream = stream_of(*lengths, codes=codes)
    packets, packets_format = packetize(stream, codes, **layout)
    assert packetize(recut(stream, [1, 0, 7]), codes, **layout)[0] == packets
    assert_identical(receive([Packet(p.data) for p in packets], packets_format), stream)


@settings(max_examples=150)
@given(layouts, formats, lengths, st.sampled_from(["frame", "packet"]), st.integers(0, 99))
def test_loss_and_disorder_never_misplace_or_invent_a_frame(layout, codes, lengths, unit, seed):
    stream = stream_of(*lengths, codes=codes)
    sent = {m.time_s: stream[n + 1] for n, m in enumerate(stream) if isinstance(m, Start)}
    packets, packets_format = packetize(stream, codes, **layout)
    damage = {"loss": 0.3, "jitter_ms": 300, "reorder": 0.2, "duplicate": 0.2}
    arrived, _ = carry(packets, packets_format, unit=unit, seed=seed, **damage)
    for message in receive(arrived, packets_format):
        if isinstance(message, Start):
            truth = sent.pop(message.time_s)
        elif isinstance(message, Block):
            good = ~message.erased_rows()
            np.testing.assert_array_equal(message.data[good], truth.data[: len(good)][good])


def test_the_header_takes_five_to_eight_bytes():
    for first_s, sizes in [(655.35, [5, 5, 7]), (655.36, [6, 6, 8])]:
        packets, _ = packetize(stream_of(8, first_s=first_s), **PLAIN)
        assert [len(p.data) - n for p, n in zip(packets, [8, 8, 0], strict=True)] == sizes


def test_payload_and_wire_are_counted_apart():
    packetizer = running(Packetizer(crc_bits=4, fec=1, **PLAIN), CODES)
    packets = packets_in(feed(packetizer, stream_of(6)))
    assert (packetizer.sent.payload_bits, packetizer.sent.packets) == (96, 4)
    assert packetizer.sent.wire_bytes == sum(len(p.data) for p in packets) == 2 * 15 + 4 * 5 + 2


def test_long_utterances_and_long_streams_outlast_the_counters():
    stream = stream_of(3000, 1500, 10, first_s=2**24 / 100 - 100.16)
    assert_identical(receive(*packetize(stream)), stream)


def test_utterances_that_claim_one_start_stay_apart():
    one = [Start(), Block(random_codes(5)), End(0.2)]
    received = receive(*packetize([*one, *one, EndOfStream()]))
    assert marks(received) == [Start(0), End(0.2), Start(0.01), End(0.2)]


def test_a_whole_utterance_ends_with_its_last_packet():
    packets, packets_format = packetize(stream_of(30))
    receiver = running(Depacketizer(), packets_format)
    assert feed(receiver, packets)[-1] == End(1.51)
    assert receiver.accept(End(99.0)) == []


def test_losing_the_first_packet_keeps_the_times():
    packets, packets_format = packetize(stream := stream_of(10, 10), **PLAIN)
    received = receive(without(packets, 0, 3), packets_format)
    assert marks(received) == marks(stream)
    assert erased_in(received) == [0, 1, 2, 3, 10, 11, 12, 13]


def test_losing_the_last_packet_and_the_next_first_merges_nothing():
    packets, packets_format = packetize(stream_of(10, 10), **PLAIN)
    received = receive(without(packets, 2, 3), packets_format)
    assert marks(received) == [Start(0.3), End(0.62), Start(1.21), End(1.62)]


def test_a_quiet_line_ends_an_utterance_that_lacks_its_last_packet():
    packets, packets_format = packetize(stream_of(10), **PLAIN)
    receiver = running(Depacketizer(), packets_format)
    assert marks(feed(receiver, packets[:-1])) == [Start(0.3)]
    assert receiver.accept(End(99.0)) == [End(0.62)]
    assert receiver.accept(End(99.0)) == receiver.accept(packets[-1]) == []
    assert receiver.received.late_packets == 1


def test_interleaving_turns_a_lost_packet_into_single_gaps():
    packets, packets_format = packetize(stream_of(24), packet_ms=160, interleave=3)
    assert erased_in(receive(without(packets, 4), packets_format)) == [13, 16, 19, 22]


@pytest.mark.parametrize("interleave", [1, 2, 3])
@pytest.mark.parametrize("fec", [1, 2, 3])
@pytest.mark.parametrize("buffer_ms", [0, 200])
def test_parity_rebuilds_any_one_packet(interleave, fec, buffer_ms):
    stream = stream_of(41)
    packets, packets_format = packetize(stream, packet_ms=160, interleave=interleave, fec=fec)
    for lost in range(len(packets) - 1):
        received = receive(without(packets, lost), packets_format, buffer_ms=buffer_ms)
        assert_identical(received, stream)


def test_two_losses_in_a_group_are_beyond_parity():
    packets, packets_format = packetize(stream_of(20), fec=2, **PLAIN)
    assert erased_in(receive(without(packets, 0, 1), packets_format)) == list(range(8))


@pytest.mark.parametrize("crc_bits", range(1, 9))
def test_a_check_turns_any_flipped_bit_into_that_frames_erasure(crc_bits):
    (packet,), packets_format = packetize(stream_of(3), crc_bits=crc_bits, **PLAIN)
    for bit in range(3 * (16 + crc_bits)):
        received = receive([flip(packet, 56 + bit)], packets_format)
        assert erased_in(received) == [bit // (16 + crc_bits)]


def test_without_a_check_a_flipped_bit_is_delivered():
    (packet,), packets_format = packetize(stream := stream_of(2), **PLAIN)
    received = rows_of(receive([flip(packet, 56 + 17)], packets_format))
    assert (received.data ^ stream[1].data).tolist() == [[0, 0], [0x40, 0]]


def test_one_flipped_bit_in_a_header_is_corrected_and_two_lose_the_packet():
    (first, second, last), packets_format = packetize(stream := stream_of(10), **PLAIN)
    for bit in range(40):
        assert_identical(receive([first, flip(second, bit), last], packets_format), stream)
        twice = flip(flip(second, bit), (bit + 11) % 40)
        assert erased_in(receive([first, twice, last], packets_format)) == [4, 5, 6, 7]
    for bit in range(56):
        assert_identical(receive([first, second, flip(last, bit)], packets_format), stream)


def test_a_corrected_header_needs_a_witness():
    packets, packets_format = packetize(stream := stream_of(10), **PLAIN)
    damaged = [flip(packet, 20 + n) for n, packet in enumerate(packets)]
    assert_identical(receive(damaged, packets_format), stream)
    assert receive([damaged[0], damaged[0]], packets_format) == [EndOfStream()]


def test_utterances_keep_their_starts_through_bit_errors():
    packets, packets_format = packetize(stream := stream_of(*[25] * 200))
    received = receive(carry(packets, packets_format, ber=0.005)[0], packets_format)
    assert [m for m in received if isinstance(m, Start)] == marks(stream)[::2]


def test_the_jitter_buffer_waits_as_long_as_it_is_told():
    packets, packets_format = packetize(stream_of(30), **PLAIN)
    late = [packets[n] for n in (0, 2, 3, 1, 4, 5, 6, 7)]
    assert erased_in(receive(late, packets_format, buffer_ms=200)) == []
    assert erased_in(receive(late, packets_format, buffer_ms=160)) == [4, 5, 6, 7]


def test_frames_go_on_while_the_speaker_still_talks():
    packets, packets_format = packetize(stream_of(100), **PLAIN)
    receiver = running(Depacketizer(), packets_format)
    assert len(rows_of(feed(receiver, without(packets[:10], 2))).data) == 40


def test_frames_that_were_erased_before_packing_stay_erased():
    erased = np.isin(np.arange(20), [0, 5, 6, 19])
    stream = [Start(), Block(random_codes(20), erased), End(0.8), EndOfStream()]
    assert erased_in(receive(*packetize(stream, fec=2))) == [0, 5, 6, 19]


def test_too_long_a_round_is_refused():
    with pytest.raises(ParameterError, match="ties 400 frames"):
        Packetizer(packet_ms=4000, interleave=4).negotiate(CODES)


headers = st.builds(
    Header,
    st.sampled_from([0, 1, 2**24 - 1]),
    st.integers(0, 1023),
    st.booleans(),
    st.none() | st.builds(Ending, st.integers(0, 255), st.integers(-128, 127)),
)


@settings(max_examples=200)
@given(layouts, st.lists(st.binary(max_size=20) | st.tuples(headers, st.integers(0, 6))))
def test_any_packets_at_all_give_a_well_formed_stream(layout, items):
    _, packets_format = packetize([], **layout)
    write = packets_format.detail.write
    packets = [Packet(i if isinstance(i, bytes) else write(i[0], [7] * i[1])) for i in items]
    packets, _ = carry(packets, packets_format, unit="frame", loss=0.2)
    received = receive(packets, packets_format)
    shape = "".join({Start: "(", Block: "b", End: ")", EndOfStream: "."}[type(m)] for m in received)
    assert shape.replace("(b)", "").replace("()", "") == "."
    times = [mark.time_s for mark in marks(received)]
    assert all(start <= end for start, end in zip(times[::2], times[1::2], strict=True))


@given(headers)
def test_a_header_reads_as_it_was_written(header):
    assert read_header(packetize([])[1].detail.write(header, [])) == header
