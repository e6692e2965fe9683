import sys
from pathlib import Path

import pytest

from tests.support.network import (
    send_codes,
    serving_datagrams,
    toy_plan,
    words_of_codes,
)
from tests.support.speech import say
from thinwire.stages.errors import LinkError
from thinwire.transports.carriers import carrier_for, check_url
from thinwire.transports.carriers.base import REGISTERED
from thinwire.transports.security import Security

SPOOL = Path(__file__).parents[2] / "support" / "spool_carrier.py"


def test_another_package_adds_a_carrier_with_one_short_file(tmp_path, monkeypatch):
    assert len(SPOOL.read_text().splitlines()) < 100
    (tmp_path / "their_spool.py").write_text(SPOOL.read_text())
    (info := tmp_path / "their_spool-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: their-spool\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[thinwire.carriers]\nspool = their_spool\n")
    monkeypatch.syspath_prepend(tmp_path)
    plan, speech = toy_plan(), say("four two")
    try:
        with serving_datagrams(plan, url=f"spool://{tmp_path}") as server:
            heard = send_codes(plan, server.url, speech)
    finally:
        REGISTERED.pop("spool", None)
    assert [result.text for result in heard] == words_of_codes(plan, speech)


@pytest.mark.parametrize(
    ("url", "why"),
    [
        ("mqt://host/a", "did you mean 'mqtt'"),
        ("udp://host", "write udp://HOST:PORT"),
        ("kiss+tcp://host:1?cal=A", "did you mean 'call'"),
        ("kiss+tcp://host:1?to=N0CALL", "your own call sign"),
        ("kiss+tcp://host:1?via=WIDE1-1", "your own call sign"),
        ("serial:///dev/x?baud=fast", "baud should be from 50"),
        ("serial://", "not an address"),
        ("mqtt://host:1", "write mqtt://HOST:PORT/TOPIC"),
        ("mqtt://host/a/#/b", "whole level"),
        ("mqtt://host/a?results=b/+", "no \\+ or #"),
        ("mqtt://me:hunter2@host/a", "must not hold a password"),
        ("mqtt://app@ttn:hunter2@host/a", "must not hold a password"),
        ("mqtt://me:hunter2/x@host/a", "password|not an address"),
        ("mqtt://me@host/a?password=hunter2", "unknown option 'password'"),
        ("me:hunter2@host/a", "not an address"),
    ],
)
def test_a_wrong_address_is_explained_and_shows_no_password(url, why):
    with pytest.raises(LinkError, match=why) as caught:
        check_url(url)
    assert "hunter2" not in str(caught.value)


def test_the_things_stack_has_an_at_sign_in_its_user_and_its_topic():
    check_url("mqtts://app@ttn@localhost:8883/v3/app@ttn/devices/+/up")
    check_url("mqtts://localhost:8883/v3/app@ttn/devices/+/up")


@pytest.mark.parametrize("url", ["udp://*:9", "serial:///dev/null", "mqtt://me@localhost:9/a"])
def test_listening_where_others_can_send_needs_a_key_or_the_word_insecure(url, monkeypatch):
    monkeypatch.setattr("thinwire.transports.addresses.is_loopback", lambda _: False)
    monkeypatch.setattr("thinwire.transports.addresses.resolve", lambda _: "127.0.0.1")
    with pytest.raises(LinkError, match=r"keygen --shared.*--insecure"):
        carrier_for(url, Security(password="in the clear")).listen()


def test_each_kind_of_key_goes_with_its_own_links():
    for url, security, why in (
        ("tcp://localhost:9", Security(shared=bytes(16)), "not a shared key"),
        ("udp://localhost:9", Security(b"secret", server=b"theirs"), "not a key pair"),
        ("serial:///x?call=N0CALL", Security(shared=bytes(16), encrypt=True), "forbids encryption"),
    ):
        with pytest.raises(LinkError, match=why):
            carrier_for(url, security)


def test_a_missing_library_is_named_with_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "serial", None)
    with pytest.raises(LinkError, match="Thinwire's 'links' extra"):
        carrier_for("serial:///dev/null", Security()).connect()
