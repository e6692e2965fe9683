import re

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.speech import ROOT
from thinwire.stages.errors import LinkError
from thinwire.stages.messages import (
    Block,
    End,
    EndOfStream,
    Packet,
    Result,
    Start,
    Word,
    join_blocks,
)
from thinwire.transports.session import wire
from thinwire.transports.session.wire import (
    Answered,
    Clock,
    Goodbye,
    Hello,
    Ping,
    Welcome,
    decode,
    encode,
)

AUDIO = {"kind": "audio", "content": "audio", "rate_hz": 8000, "width": 1}
VECTORS = {
    "93 01 00 c2": Welcome(),
    "93 02 a4 66 75 6c 6c c3": Goodbye("full", retry=True),
    "91 03": Ping(),
    "92 04 cb 3f f8 00 00 00 00 00 00": End(1.5),
    "92 03 c3": Ping(busy=True),
    "91 05": Answered(),
    "96 06 90 cb 3f e0 00 00 00 00 00 00 cb 3f f8 00 00 00 00 00 00 "
    "cb 00 00 00 00 00 00 00 00 c3": Result((), 0.5, 1.5, 0.0),
    "91 07": EndOfStream(),
    "92 08 cb 3f f8 00 00 00 00 00 00": Clock(1.5),
    "92 09 cb 3f f8 00 00 00 00 00 00": Start(1.5),
}


@pytest.mark.parametrize(("text", "message"), VECTORS.items())
def test_messages_have_their_version_1_bytes(text, message):
    assert encode(message) == b"\1" + bytes.fromhex(text)
    assert decode(b"\1" + bytes.fromhex(text)) == message


def test_each_vector_on_the_page_is_a_message():
    page = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")
    documented = re.findall(r"`(9[0-9a-f](?: [0-9a-f]{2})+)`", page)
    assert [decode(b"\1" + bytes.fromhex(text)) for text in documented] == [
        *(
            Hello(1, AUDIO),
            Welcome(),
            Goodbye("full", retry=True),
            Ping(),
            Ping(True),
            End(1.5),
            End(),
        ),
        *(Answered(), Result((), 0.5, 1.5, 0.0), EndOfStream()),
    ]


def test_optional_fields_may_be_left_off_and_unknown_ones_added():
    hello = bytes.fromhex(
        "93 00 01 84 a4 6b 69 6e 64 a5 61 75 64 69 6f a7 63 6f 6e 74 65 6e 74 a5 61 75 64 69 6f"
        "a7 72 61 74 65 5f 68 7a cd 1f 40 a5 77 69 64 74 68 01"
    )
    assert decode(b"\1" + hello) == Hello(1, AUDIO)
    assert decode(b"\1\x91\x04") == End()
    assert decode(b"\1" + msgpack.packb([4, 2, "from", ["the", "future"]])) == End(2.0)


@given(st.binary(max_size=40))
def test_a_packet_is_its_bytes_and_nothing_else(data):
    assert encode(Packet(data, time_s=3.0)) == b"\0" + data
    assert decode(b"\0" + data) == Packet(data)


def test_a_result_keeps_its_words_and_numpy_numbers():
    word = Word("zwölf", np.float64(0.1), np.float32(0.5), 1)
    result = Result((word, word), 0.1, 0.5, np.float32(0.25), final=False)
    assert decode(encode(result)) == result


@pytest.mark.parametrize("dtype", ["f4", ">f8", "i8", "u1", "c16"])
def test_a_long_block_crosses_exactly_in_pieces(dtype):
    random = np.random.default_rng(0)
    block = Block(random.uniform(0, 200, (9, 9000)).astype(dtype).T, random.random(9000) < 0.1)
    frames = [encode(piece) for piece in wire.in_pieces([block])]
    assert max(len(body) for body in frames) <= wire.MAX_MESSAGE_BYTES < block.data.nbytes
    arrived = join_blocks([decode(piece) for piece in frames])
    np.testing.assert_array_equal(arrived.data, block.data)
    np.testing.assert_array_equal(arrived.erased, block.erased)


def test_another_version_is_named_whatever_else_its_hello_holds():
    with pytest.raises(LinkError, match="sender speaks wire version 2, and the receiver 1"):
        decode(b"\1" + msgpack.packb([0, 2, "all", "new"]))


@pytest.mark.parametrize(
    "fields",
    [[4, float("nan")], [10, "O", [1], bytes(8)], [10, "<f4", [2], bytes(4)], [10], [-1], [0], {}],
)
def test_malformed_messages_are_called_so(fields):
    with pytest.raises(LinkError, match="malformed"):
        decode(b"\1" + msgpack.packb(fields))


ATOMS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.integers(0, 2),
    st.floats(),
    st.binary(max_size=8),
    st.sampled_from(["<f4", "|u1", ""]),
)
VALUES = st.recursive(
    ATOMS,
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=6,
)
BODIES = st.binary(max_size=30) | st.builds(
    lambda number, fields: msgpack.packb([number, *fields]),
    st.integers(0, 11),
    st.lists(VALUES, max_size=6),
)


@settings(max_examples=200)
@given(BODIES, st.sampled_from([b"\1", b"\1", b""]))
def test_the_reader_raises_only_its_own_error(body, before):
    try:
        assert isinstance(decode(before + body), wire.WireMessage | None)
    except LinkError as error:
        assert str(error).isprintable()


def test_a_result_keeps_its_slots_and_alternatives():
    phrase = Result((Word("tea", 0.1, 0.4, 0.9),), 0.0, 0.5, 0.9, slots={"drink": "tea"})
    result = Result((), 0.0, 0.5, 0.2, slots={}, alternatives=(phrase, phrase))
    assert [decode(encode(message)) for message in (phrase, result)] == [phrase, result]
