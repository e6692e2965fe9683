import socket
import tempfile
from pathlib import Path

import pytest

from tests.support.network import (
    CLEAR,
    Peer,
    alone,
    listening,
    send,
    serving,
    toy_plan,
    until,
)
from tests.support.speech import say
from thinwire.stages.errors import LinkError
from thinwire.stages.messages import Packet
from thinwire.transports.carriers import carrier_for
from thinwire.transports.security import Security


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "[::]"])
def test_beyond_loopback_needs_an_allow_list_or_the_word_insecure(host):
    """Only the decision is tested, so that nothing listens there."""
    url = f"tcp://{host}:5577"
    for security in (CLEAR, Security(b"secret", server=b"theirs")):
        with pytest.raises(LinkError, match="--insecure"):
            carrier_for(url, security).endpoint_to_bind()
    for security in (Security(insecure=True), Security(b"secret", frozenset([b"theirs"]))):
        assert carrier_for(url, security).endpoint_to_bind() == url.replace("*", "0.0.0.0")


@pytest.mark.parametrize("url", ["", "5577", "tcp://localhost", "tcp://localhost:70000", "ipc://"])
def test_what_is_no_address_is_refused(url):
    with pytest.raises(LinkError, match="not an address"):
        carrier_for(url, CLEAR)


def test_a_port_that_is_taken_is_named():
    with listening("tcp://localhost:*") as first:
        assert first.url.startswith("tcp://127.0.0.1:")
        with pytest.raises(LinkError, match=f"{first.url}: Address already in use"):
            listening(first.url, CLEAR)


def test_ipc_works_and_replaces_neither_a_file_nor_a_live_server():
    plan, speech = toy_plan(), say("one")
    with tempfile.TemporaryDirectory() as folder:  # pytest's own paths are too long for a socket
        notes = Path(folder, "notes")
        notes.write_text("keep")
        with pytest.raises(LinkError, match="exists"):
            listening(f"ipc://{notes}", CLEAR)
        assert notes.read_text() == "keep"
        with socket.socket(socket.AF_UNIX) as stale:
            stale.bind(f"{folder}/socket")
        with serving(plan, url=f"ipc://{folder}/socket") as server:
            with pytest.raises(LinkError, match="in use"):
                listening(server.url, CLEAR)
            assert send(plan, server.url, speech) == alone(plan, speech)


def test_a_peer_that_does_not_read_is_found_out_rather_than_waited_for():
    with listening() as listener, Peer(listener.url, rcvhwm=1) as peer:
        peer.say(Packet(b"here"))
        ((name, _),) = until(listener.receive)
        with pytest.raises(LinkError, match="too slow"):
            for _ in range(100_000):
                listener.send(bytes(2000), name)


def test_a_host_name_with_only_an_ipv6_address_is_reached(monkeypatch):
    real = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda _, *rest, **more: real("::1", *rest, **more))
    plan, speech = toy_plan(), say("one")
    with serving(plan, url="tcp://localhost:0") as server:
        assert server.url.startswith("tcp://[::1]:")
        assert send(plan, server.url.replace("[::1]", "localhost"), speech) == alone(plan, speech)


def test_a_system_with_no_unix_sockets_is_told_to_use_tcp(monkeypatch, tmp_path):
    monkeypatch.delattr(socket, "AF_UNIX")
    with pytest.raises(LinkError, match="no Unix sockets; use tcp://"):
        listening(f"ipc://{tmp_path}/socket")
