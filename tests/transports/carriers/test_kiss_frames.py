import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thinwire.stages.errors import LinkError
from thinwire.transports.carriers.kiss_frames import (
    KissReader,
    call_sign,
    digipeater_path,
    kiss_frame,
    read_ui_frame,
    ui_frame,
)

AWKWARD = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\x00a"), max_size=12).map(bytes)
CALLS = st.from_regex(r"[A-Z0-9]{1,6}(-[1-9]|-1[0-5])?", fullmatch=True)


def test_both_special_bytes_are_escaped_and_read_back_in_one_pass():
    data, framed = bytes.fromhex("c0 db dc"), bytes.fromhex("c0 00 db dc db dd dc c0")
    assert kiss_frame(data) == framed
    assert KissReader().feed(framed) == [data]


def test_two_frames_may_share_a_delimiter_and_other_commands_and_ports_are_of_no_use():
    stream = bytes.fromhex("c0 00 61 c0 00 62 c0 c0 01 32 c0 10 63 c0 00 db 64 c0")
    assert KissReader().feed(stream) == [b"a", b"b", None, None, None]
    assert KissReader(port=1).feed(stream) == [None, None, None, b"c", None]


@settings(max_examples=200)
@given(st.lists(AWKWARD, max_size=4), st.integers(0, 15), st.integers(1, 9), st.binary(max_size=9))
def test_frames_survive_any_cutting_and_any_noise_before_them(frames, port, size, noise):
    stream, reader = noise + b"".join(kiss_frame(frame, port) for frame in frames), KissReader(port)
    read = [f for at in range(0, len(stream), size) for f in reader.feed(stream[at : at + size])]
    assert read[len(read) - len(frames) :] == frames


def test_a_frame_with_no_end_is_not_kept_or_passed_on_in_part():
    reader = KissReader()
    for _ in range(100):
        assert reader.feed(bytes(1000)) == []
    assert len(reader._partial) < 3000
    assert reader.feed(kiss_frame(b"next")) == [None, b"next"]


def test_a_ui_frame_is_as_ax25_specifies():
    frame = bytes.fromhex("9c 94 6e a0 40 40 e0 9c 6e 98 8a 9a 40 67 03 f0") + b"hi"
    assert ui_frame("N7LEM-3", "NJ7P", b"hi") == frame
    repeated = frame[:13] + b"\x66" + bytes.fromhex("ae 92 88 8a 62 40 e3") + frame[14:]
    assert read_ui_frame(frame) == read_ui_frame(repeated) == ("N7LEM-3", "NJ7P", b"hi")
    connected_mode, internet = frame.replace(b"\x03", b"\x3e"), frame.replace(b"\xf0", b"\xcc")
    for other in (connected_mode, internet, frame[:15], b"\x36" + frame[1:], b""):
        assert read_ui_frame(other) is None


@given(CALLS, CALLS, st.binary(max_size=8))
def test_any_call_signs_come_back(source, destination, data):
    assert read_ui_frame(ui_frame(source, destination, data)) == (source, destination, data)


def test_call_signs_are_tidied_or_refused():
    assert [call_sign(text) for text in ("n0call-0", "k1a-15")] == ["N0CALL", "K1A-15"]
    for text in ("", "TOOLONG", "K1A-16", "K1A/P", "K1Ä"):
        with pytest.raises(LinkError, match="not a call sign"):
            call_sign(text)


def test_a_path_of_digipeaters_is_as_ax25_specifies():
    # The source is no longer the last address, and no repeater has yet set its top bit.
    addresses = (
        "9c 94 6e a0 40 40 e0 9c 6e 98 8a 9a 40 66 ae 92 88 8a 62 40 62 9c 6e 9e 9e 40 40 61"
    )
    frame = ui_frame("N7LEM-3", "NJ7P", b"hi", digipeater_path("wide1-1, N7OO"))
    assert frame == bytes.fromhex(f"{addresses} 03 f0") + b"hi"
    assert read_ui_frame(frame) == ("N7LEM-3", "NJ7P", b"hi")
    for text in ("", "A,,B", "WIDE1-1*", ",".join("ABCDEFGHI")):
        with pytest.raises(LinkError):
            digipeater_path(text)
