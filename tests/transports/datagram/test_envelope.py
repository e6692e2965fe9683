from types import SimpleNamespace

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from hypothesis import given
from hypothesis import strategies as st

from tests.support.speech import ROOT
from thinwire.transports.carriers import carrier_for
from thinwire.transports.datagram.envelope import DOWN, UP, Envelope, KeyedEnvelope, Rejected
from thinwire.transports.security import Security

KEY, ADDRESS, DATAGRAM, NOW_S = bytes(range(16)), b"\x12\x34", b"thin wire", 1_800_000_000
BARE = carrier_for("serial:///dev/null", Security())
PAGE = (ROOT / "docs" / "protocol.md").read_text()


def keyed(sends, clock=None, key=KEY, encrypt=False):
    clock = clock or SimpleNamespace(now=NOW_S)
    carrier = carrier_for("udp://127.0.0.1:9", Security(shared=key, encrypt=encrypt))
    return KeyedEnvelope(carrier, sends, lambda: clock.now)


def why_rejected(envelope, data):
    with pytest.raises(Rejected) as caught:
        envelope.unwrap(data)
    return str(caught.value)


def test_nothing_is_added_where_the_carrier_has_it_all():
    for url in ("udp://127.0.0.1:9", "mqtt://localhost/a", "serial:///dev/null?call=N0CALL"):
        envelope = Envelope(carrier_for(url, Security()), UP)
        assert envelope.wrap(envelope.new_address(), b"\0a") == b"\0a"
        assert envelope.unwrap(b"\0a") == (b"", b"\0a")


def test_the_vectors_on_the_page_are_what_the_page_specifies():
    register = 0xFFFF
    for bit in "".join(f"{byte:08b}" for byte in b"\0" + ADDRESS + DATAGRAM):
        register = (register << 1 ^ 0x1021 * (register >> 15 ^ int(bit))) & 0xFFFF
    time, cipher = (NOW_S * 256).to_bytes(10), AESCCM(KEY, 4)
    head = ADDRESS + time[-4:]
    for envelope, expected in (
        (Envelope(BARE, UP), bytes(2) + ADDRESS + DATAGRAM + register.to_bytes(2)),
        (keyed(UP), head + DATAGRAM + cipher.encrypt(b"\0" + ADDRESS + time, b"", DATAGRAM)),
        (keyed(UP, encrypt=True), head + cipher.encrypt(b"\2" + ADDRESS + time, DATAGRAM, b"")),
    ):
        assert envelope.wrap(ADDRESS, DATAGRAM) == expected
        assert f"`{expected.hex(' ')}`" in PAGE


@given(st.binary(min_size=1, max_size=30), st.sampled_from(["bare", "tag", "encrypted"]))
def test_a_datagram_comes_through_unless_a_bit_flips_or_it_goes_the_wrong_way(datagram, kind):
    handset, server = (
        Envelope(BARE, way) if kind == "bare" else keyed(way, encrypt=kind == "encrypted")
        for way in (UP, DOWN)
    )
    data = handset.wrap(ADDRESS, datagram)
    for bit in range(8 * len(data)):
        assert why_rejected(server, (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)))
    assert why_rejected(handset, data)
    assert server.unwrap(data) == (ADDRESS, datagram)
    assert handset.unwrap(server.wrap(ADDRESS, datagram)) == (ADDRESS, datagram)


def test_both_ends_need_the_same_key_and_the_same_choice_of_encryption():
    for handset in (keyed(UP, key=bytes(16)), keyed(UP, encrypt=True)):
        assert why_rejected(keyed(DOWN), handset.wrap(ADDRESS, DATAGRAM)) == "key"


def test_a_datagram_is_taken_once_in_any_order_and_never_after_a_restart_or_a_long_time():
    clock = SimpleNamespace(now=NOW_S)
    handset, server = keyed(UP, clock), keyed(DOWN, clock)
    first, second, third = (handset.wrap(ADDRESS, DATAGRAM) for _ in range(3))
    assert server.unwrap(second) == server.unwrap(first) == (ADDRESS, DATAGRAM)
    assert why_rejected(server, first) == "replayed"
    clock.now += 1
    assert why_rejected(keyed(DOWN, clock), first) == "stale"
    clock.now += 600
    assert why_rejected(server, third) == "stale"
    clock.now = NOW_S + 2**24  # The time field has come round to the same value.
    assert why_rejected(server, third) == "key"


def test_what_is_forgotten_to_save_memory_still_cannot_be_replayed(monkeypatch):
    monkeypatch.setattr("thinwire.transports.datagram.envelope._REMEMBERED_DATAGRAMS", 4)
    handset, server = keyed(UP), keyed(DOWN)
    sent = [handset.wrap(ADDRESS, DATAGRAM) for _ in range(10)]
    for data in sent:
        server.unwrap(data)
    assert [why_rejected(server, data) for data in sent] == ["stale"] * 6 + ["replayed"] * 4
