import socket
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.network import ANY_PORT, CLEAR, Peer, alone, send, serving, toy_plan, until
from tests.support.speech import say
from thinwire.stages.errors import LinkError
from thinwire.stages.messages import Packet
from thinwire.transports.keys import Security
from thinwire.transports.sockets import Connection, Listener, _endpoint_to_bind


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "[::]"])
def test_beyond_loopback_needs_an_allow_list_or_the_word_insecure(host):
    """Only the decision is tested, so that nothing listens there."""
    url = f"tcp://{host}:5577"
    for security in (CLEAR, Security(b"secret", server=b"theirs")):
        with pytest.raises(LinkError, match="--insecure"):
            _endpoint_to_bind(url, security)
    for security in (Security(insecure=True), Security(b"secret", frozenset([b"theirs"]))):
        assert _endpoint_to_bind(url, security) == url.replace("*", "0.0.0.0")


@pytest.mark.parametrize(
    "url", ["", "5577", "tcp://localhost", "tcp://localhost:70000", "udp://a:1"]
)
def test_what_is_no_address_is_refused(url):
    for end in (Listener, Connection):
        with pytest.raises(LinkError, match="not an address"):
            end(url, CLEAR)


def test_a_port_that_is_taken_is_named():
    with closing(Listener("tcp://localhost:*", CLEAR)) as first:
        assert first.url.startswith("tcp://127.0.0.1:")
        with pytest.raises(LinkError, match=f"{first.url}: Address already in use"):
            Listener(first.url, CLEAR)


def test_ipc_works_and_replaces_neither_a_file_nor_a_live_server():
    plan, speech = toy_plan(), say("one")
    with tempfile.TemporaryDirectory() as folder:  # pytest's own paths are too long for a socket
        notes = Path(folder, "notes")
        notes.write_text("keep")
        with pytest.raises(LinkError, match="exists"):
            Listener(f"ipc://{notes}", CLEAR)
        assert notes.read_text() == "keep"
        with socket.socket(socket.AF_UNIX) as stale:
            stale.bind(f"{folder}/socket")
        with serving(plan, url=f"ipc://{folder}/socket") as server:
            with pytest.raises(LinkError, match="in use"):
                Listener(server.url, CLEAR)
            assert send(plan, server.url, speech) == alone(plan, speech)


def test_a_peer_that_does_not_read_is_found_out_rather_than_waited_for():
    with closing(Listener(ANY_PORT, CLEAR)) as listener, Peer(listener.url, rcvhwm=1) as peer:
        peer.say(Packet(b"here"))
        (name,) = until(lambda: listener.receive(1))
        with pytest.raises(LinkError, match="too slow"):
            listener.send(name, [Packet(bytes(2000))] * 100_000)
