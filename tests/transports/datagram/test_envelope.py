from types import SimpleNamespace

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from hypothesis import given
from hypothesis import strategies as st

from tests.support.speech import ROOT
from thinwire.transports.carriers import carrier_for
from thinwire.transports.datagram.envelope import DOWN, UP, Envelope, KeyedEnvelope, Rejected
from thinwire.transports.replay_guard import ReplayGuard
from thinwire.transports.security import Security

KEY, ADDRESS, DATAGRAM, NOW_S = bytes(range(16)), b"\x12\x34", b"thin wire", 1_800_000_000
BARE = carrier_for("serial:///dev/null", Security())
PAGE = (ROOT / "docs" / "protocol.md").read_text()


def keyed(sends, clock=None, key=KEY, encrypt=False, folder=None):
    clock = clock or SimpleNamespace(now=NOW_S)
    carrier = carrier_for(
        "udp://127.0.0.1:9", Security(shared=key, encrypt=encrypt, replay_guard=ReplayGuard(folder))
    )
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
    assert why_rejected(server, third) == "stale"


def test_what_is_forgotten_to_save_memory_still_cannot_be_replayed(monkeypatch):
    monkeypatch.setattr("thinwire.transports.replay_guard._REMEMBERED_DATAGRAMS", 4)
    handset, server = keyed(UP), keyed(DOWN)
    sent = [handset.wrap(ADDRESS, DATAGRAM) for _ in range(10)]
    for data in sent:
        server.unwrap(data)
    assert [why_rejected(server, data) for data in sent] == ["stale"] * 6 + ["replayed"] * 4


@pytest.mark.parametrize("encrypt", [False, True])
@pytest.mark.parametrize(
    ("sender_s", "error"),
    [
        (5, "57 years behind"),
        (NOW_S + 3 * 3600, "3 hours ahead"),
        (NOW_S - 660, "11 minutes behind"),
    ],
)
def test_a_wrong_clock_is_blamed_and_not_the_key(sender_s, error, encrypt):
    handset = keyed(UP, SimpleNamespace(now=sender_s), encrypt=encrypt)
    server = keyed(DOWN, encrypt=encrypt)
    for _ in range(3):
        with pytest.raises(Rejected, match="stale") as caught:
            server.unwrap(handset.wrap(ADDRESS, DATAGRAM))
        assert f"clock is {error}" in caught.value.why


@pytest.mark.parametrize("ahead_s", [-500, 500])
def test_after_a_restart_a_slow_clock_is_heard_and_a_fast_one_cannot_be_replayed(tmp_path, ahead_s):
    handset = keyed(UP, SimpleNamespace(now=NOW_S + ahead_s))
    before, after = (handset.wrap(ADDRESS, DATAGRAM) for _ in range(2))
    assert keyed(DOWN, folder=tmp_path).unwrap(before)
    restarted = keyed(DOWN, SimpleNamespace(now=NOW_S + 2), folder=tmp_path)
    assert why_rejected(restarted, before) == "replayed"
    assert restarted.unwrap(after) == (ADDRESS, DATAGRAM)


def test_notes_stay_few_and_cover_all_that_is_fresh(tmp_path):
    clock, sent = SimpleNamespace(now=NOW_S), []
    for step in range(40):
        clock.now += 170
        server = keyed(DOWN, clock, folder=tmp_path)
        assert all(why_rejected(server, data) in ("stale", "replayed") for data in sent)
        handset = keyed(UP, SimpleNamespace(now=clock.now + (-599, 599)[step % 2]))
        sent.append(handset.wrap(ADDRESS, DATAGRAM))
        assert server.unwrap(sent[-1])
    assert len(list(tmp_path.iterdir())) <= 5


def test_notes_that_are_damaged_or_cannot_be_written_let_nothing_earlier_in(tmp_path, caplog):
    earlier = keyed(UP, SimpleNamespace(now=NOW_S - 5)).wrap(ADDRESS, DATAGRAM)
    (tmp_path / "1").write_bytes(b"cut short")
    for folder in (tmp_path / "1" / "seen", tmp_path):
        assert why_rejected(keyed(DOWN, folder=folder), earlier) == "stale"
    assert caplog.text.count("cannot note accepted datagrams") == 1
