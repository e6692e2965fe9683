from contextlib import closing
from pathlib import Path

import pytest
import zmq.auth

from tests.support.network import (
    alone,
    listening,
    metrics_of,
    relaying,
    send,
    serving,
    tapped,
    toy_plan,
    until,
    utterances_sent,
)
from tests.support.speech import say
from thinwire.stages.errors import InputError, LinkError, OutputError
from thinwire.stages.messages import Packet
from thinwire.transports.endpoints import Remote
from thinwire.transports.keys import (
    read_allow_list,
    read_password,
    read_public_key,
    read_secret_key,
    read_shared_key,
    write_key_pair,
    write_shared_key,
)
from thinwire.transports.security import Security
from thinwire.transports.session.wire import MAX_MESSAGE_BYTES, encode

SPEECH = say("four")


@pytest.fixture
def keys(tmp_path):
    """(public, secret) by name."""
    files = {name: write_key_pair(tmp_path / name) for name in ("server", "ann", "stranger")}
    return {name: (read_public_key(a), read_secret_key(b)) for name, (a, b) in files.items()}


@pytest.fixture
def server(keys):
    security = Security(keys["server"][1], frozenset([keys["ann"][0]]))
    with serving(toy_plan(), security=security) as running:
        yield running


def test_key_files_are_zeromq_certificates_and_the_secret_is_private(tmp_path):
    public, secret = write_key_pair(tmp_path / "a.b")
    assert secret.stat().st_mode & 0o777 == 0o600
    assert zmq.auth.load_certificate(public) == (read_public_key(public), None)
    assert zmq.auth.load_certificate(secret) == (read_public_key(public), read_secret_key(secret))
    theirs, _ = zmq.auth.create_certificates(tmp_path, "theirs")
    assert read_allow_list([tmp_path]) == {
        read_public_key(public),
        zmq.auth.load_certificate(theirs)[0],
    }


def test_keys_are_not_overwritten_mistaken_or_left_open(tmp_path):
    public, secret = write_key_pair(tmp_path / "a")
    with pytest.raises(OutputError, match="never overwritten"):
        write_key_pair(tmp_path / "a")
    with pytest.raises(InputError, match="no secret key"):
        read_secret_key(public)
    secret.chmod(0o640)
    with pytest.raises(InputError, match="chmod 600"):
        read_secret_key(secret)
    public.write_text(f'public-key = "{"#" * 40}"')
    with pytest.raises(InputError, match="no public key"):
        read_public_key(public)
    public.unlink()
    with pytest.raises(InputError, match=r"no \.key file"):
        read_allow_list([tmp_path])


@pytest.mark.parametrize("name", ["", ".", ".."])
def test_keys_need_a_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(OutputError, match="give the keys a name"):
        write_key_pair(Path(name))
    assert not list(tmp_path.iterdir())


def test_an_allowed_handset_is_answered_and_each_packet_is_hidden_in_35_more_bytes(keys, server):
    plan, ann = toy_plan(), Security(keys["ann"][1], server=keys["server"][0])
    with tapped(server.url) as tap:
        assert send(plan, tap.url, SPEECH, ann) == alone(plan, SPEECH)
    for packet in utterances_sent(plan, SPEECH)[0][:-1]:
        assert packet.data not in tap.sent
        assert bytes([0, len(packet.data) + 33]) + b"\x07MESSAGE" in tap.sent


def test_a_channel_has_keys_on_both_sides(keys, server):
    plan = toy_plan()
    middle = Security(keys["ann"][1], frozenset([keys["stranger"][0]]), keys["server"][0])
    with relaying(plan, server.url, middle) as channel:
        handset = Security(keys["stranger"][1], server=keys["ann"][0])
        assert send(plan, channel.url, SPEECH, handset) == alone(plan, SPEECH)


def test_an_unknown_key_gets_nothing(keys, server, caplog):
    stranger = Security(keys["stranger"][1], server=keys["server"][0])
    with pytest.raises(LinkError, match="not on the allow-list"):
        send(toy_plan(), server.url, SPEECH, stranger)
    assert keys["stranger"][0].decode() in caplog.text
    assert metrics_of(server)["thinwire_keys_refused_total",] >= 1
    assert server.state.admitted == 0


def test_no_key_or_the_wrong_server_key_gets_nothing(keys, server):
    for security in (Security(), Security(keys["ann"][1], server=keys["stranger"][0])):
        with pytest.raises(LinkError, match=r"need keys|--server-key|no answer"):
            send(toy_plan(), server.url, SPEECH, security, timeout_s=0.5)
    assert server.state.admitted == 0


def test_encryption_does_not_count_against_the_size_of_a_message(keys):
    largest = encode(Packet(bytes(MAX_MESSAGE_BYTES)))
    ann = Security(keys["ann"][1], server=keys["server"][0])
    with (
        listening(security=Security(keys["server"][1], frozenset([keys["ann"][0]]))) as server,
        closing(Remote(server.url, ann).connect()) as connection,
    ):
        connection.send(largest)
        assert until(server.receive)[0][1] == largest


def test_a_shared_key_is_private_new_each_time_and_told_from_a_pair(tmp_path):
    one, other = write_shared_key(tmp_path / "a"), write_shared_key(tmp_path / "b")
    assert len(read_shared_key(one)) == 16 and read_shared_key(one) != read_shared_key(other)
    assert read_shared_key(write_key_pair(tmp_path / "a")[1]) is None
    one.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        read_shared_key(one)
    other.write_text('shared-key = "abc"')
    with pytest.raises(InputError, match="32 hexadecimal digits"):
        read_shared_key(other)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_is_its_files_one_line_however_that_was_saved(tmp_path, encoding):
    (file := tmp_path / "password").write_bytes("pass wörd\r\n\r\n".encode(encoding))
    assert read_password(file) == "pass wörd"
    file.write_text("user\nsecret\n")
    with pytest.raises(InputError, match="on one line"):
        read_password(file)
