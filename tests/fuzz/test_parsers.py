"""The fuzzing target, on seeded input that is close enough to real traffic to get deep into it."""

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz.parsers import check
from thinwire.transports.carriers.kiss_frames import kiss_frame, ui_frame

DATAGRAMS = st.builds(
    lambda *fields: bytes([0x81, *fields[:3]]) + fields[3],
    st.sampled_from([0, 1, 0x80, 0x81]),
    st.sampled_from([0x00, 0x20, 0x28, 0x30, 0x27, 0xF0]),
    st.integers(0, 12),
    st.binary(max_size=9),
)
FRAMES = DATAGRAMS | DATAGRAMS.map(lambda datagram: ui_frame("N0CALL", "K1A", datagram))


@settings(max_examples=200)
@given(st.lists(FRAMES.map(kiss_frame) | st.binary(max_size=20), max_size=10).map(b"".join))
def test_no_stream_of_bytes_upsets_a_parser(data):
    check(data)
