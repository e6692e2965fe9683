"""The datagrams of version 0.2.0 are still understood, and so are the replies to them.

Each `datagrams-*.json` is what `thinwire send` and `thinwire serve` said to each other over UDP:
a row for each datagram, with its sender and its bytes in hexadecimal.

A server refuses a keyed datagram that is over ten minutes old, so those cannot be sent again as
they are. `seal` and `unseal` below follow the protocol's specification and share no code with
Thinwire. One test shows that they reproduce the recorded datagrams to the byte. The others use
them to send the recorded messages with the present time.
"""

import itertools
import json
import re
import socket
import subprocess
import time
from dataclasses import dataclass, replace
from urllib.parse import urlsplit

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESCCM

import thinwire
from tests.release.public import GRAMMAR, REPORT, SAID, THINWIRE, V2, run, server

KEY_FILE = V2 / "test.key_shared"
CIPHER = AESCCM(bytes.fromhex(re.search(r'"(\w+)"', KEY_FILE.read_text())[1]), tag_length=4)
DIRECTIONS = {"handset": 0, "server": 1}
TICKS_PER_S = 256
RECORDED_AT_S = 1_798_157_266
PATIENCE_S = 120
LAST_PART, RESULT = 0x80, 0

each_mode = pytest.mark.parametrize("mode", ["plain", "keyed", "encrypted"])


@dataclass(frozen=True)
class Contents:
    """What a datagram holds. Only one with a key has an address and a time."""

    message: bytes
    address: bytes = b""
    tick: int = 0


def nonce(mode, sender, address, tick):
    return bytes([DIRECTIONS[sender] + 2 * (mode == "encrypted")]) + address + tick.to_bytes(10)


def seal(mode, sender, contents):
    message, address, tick = contents.message, contents.address, contents.tick
    if mode == "plain":
        return message
    clear, hidden = (b"", message) if mode == "encrypted" else (message, b"")
    sealed = CIPHER.encrypt(nonce(mode, sender, address, tick), hidden, clear)
    return address + (tick % 2**32).to_bytes(4) + clear + sealed


def unseal(mode, sender, datagram, now_s):
    if mode == "plain":
        return Contents(datagram)
    address, low_bytes, body = datagram[:2], datagram[2:6], datagram[6:]
    earliest = int(now_s * TICKS_PER_S) - 2**31
    tick = earliest + (int.from_bytes(low_bytes) - earliest) % 2**32
    clear, sealed = (b"", body) if mode == "encrypted" else (body[:-4], body[-4:])
    hidden = CIPHER.decrypt(nonce(mode, sender, address, tick), sealed, clear)
    return Contents(clear + hidden, address, tick)


def recorded(mode, sender):
    rows = json.loads((V2 / f"datagrams-{mode}.json").read_text())
    return [bytes.fromhex(datagram) for who, datagram in rows if who == sender]


def recorded_contents(mode, sender):
    return [unseal(mode, sender, datagram, RECORDED_AT_S) for datagram in recorded(mode, sender)]


def sealed_now(mode, sender, all_contents):
    ticks = itertools.count(int(time.time() * TICKS_PER_S) + 1)
    return [seal(mode, sender, replace(contents, tick=next(ticks))) for contents in all_contents]


def key_options(mode, folder):
    """Git does not keep a file's mode, and Thinwire wants a key that only its owner can read."""
    (key := folder / KEY_FILE.name).write_text(KEY_FILE.read_text())
    key.chmod(0o600)
    return {"plain": [], "keyed": ["--key", key], "encrypted": ["--key", key, "--encrypt"]}[mode]


def without_confidence(reply):
    """The parts of a reply, less the one byte that a retrained model may change."""
    first, *rest = (contents.message for contents in reply)
    assert 0 <= first[3] <= 100
    return [first[:3] + first[4:], *rest]


@pytest.fixture
def udp():
    with socket.socket(type=socket.SOCK_DGRAM) as end:
        end.bind(("127.0.0.1", 0))
        end.settimeout(PATIENCE_S)
        yield end


@pytest.mark.parametrize("mode", ["keyed", "encrypted"])
@pytest.mark.parametrize("sender", DIRECTIONS)
def test_these_tests_seal_a_message_exactly_as_the_release_did(mode, sender):
    resealed = [seal(mode, sender, contents) for contents in recorded_contents(mode, sender)]
    assert resealed == recorded(mode, sender) != []


@each_mode
def test_a_recorded_handset_gets_the_recorded_reply_from_a_real_server(tmp_path, udp, mode):
    sent = recorded_contents(mode, "handset")
    if mode == "plain":
        del sent[0]  # This handset sent parity, from which the server must rebuild the message.
    options = ["--grammar", GRAMMAR, "--mtu", 31, *key_options(mode, tmp_path)]
    with server(*options, scheme="udp") as url:
        for datagram in sealed_now(mode, "handset", sent):
            udp.sendto(datagram, ("127.0.0.1", urlsplit(url).port))
        reply = []
        while not reply or not reply[-1].message[0] & LAST_PART:
            part = unseal(mode, "server", udp.recv(100), time.time())
            # A slow server may first say that the utterance is queued.
            if reply or part.message[2] == RESULT:
                reply.append(part)
    assert without_confidence(reply) == without_confidence(recorded_contents(mode, "server"))
    assert {part.address for part in reply} == {sent[0].address}


@each_mode
def test_a_real_handset_understands_the_recorded_reply(tmp_path, udp, mode):
    url = f"udp://127.0.0.1:{udp.getsockname()[1]}"
    options = ["--graph", "phrases", "--connect", url, *key_options(mode, tmp_path)]
    command = [*THINWIRE, "send", V2 / "report.flac", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as handset:
        try:
            while True:
                datagram, peer = udp.recvfrom(100)
                sent = unseal(mode, "handset", datagram, time.time())
                if sent.message[1] & LAST_PART:
                    break
            assert sent.message[0] == recorded_contents(mode, "handset")[0].message[0]
            # Each handset picks its own address and utterance number, which the reply must echo.
            utterance = sent.message[1] & ~LAST_PART
            reply = [
                replace(sent, message=bytes([message[0] & LAST_PART | utterance]) + message[1:])
                for message in (part.message for part in recorded_contents(mode, "server"))
            ]
            for datagram in sealed_now(mode, "server", reply):
                udp.sendto(datagram, peer)
            printed, _ = handset.communicate(timeout=PATIENCE_S)
        finally:
            handset.kill()
    assert (handset.returncode, printed.strip()) == (0, REPORT)


def test_a_file_of_voice_1_messages_gives_its_words():
    assert run("recognize", V2 / "voice-parity.hex", "--grammar", GRAMMAR).strip() == REPORT


def test_parity_rebuilds_a_lost_message_of_digits_1():
    _, *messages = map(bytes.fromhex, (V2 / "digits-parity.hex").read_text().split())
    decoder = thinwire.Decoder()
    results = [result for message in messages for result in decoder.push(message, "N0CALL")]
    heard = [(result.sender, result.text, result.lost) for result in results + decoder.finish()]
    assert heard == [("N0CALL", word, 0) for word in SAID.split()]
    assert decoder.dropped == 0
