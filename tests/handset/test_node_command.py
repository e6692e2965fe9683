"""`thinwire-node` under the sanitisers, with a modem on a socket."""

import socket
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from benchmarks.c_library.node import find_voice_2, serve
from tests.support.c_handset import scene, talk
from tests.support.confirmed import KEY
from tests.support.network import PATIENCE_S, until
from tests.support.radio import started, unused_port
from thinwire.transports.confirmed.envelope import Envelope
from thinwire.transports.confirmed.memory import StationMemory
from thinwire.transports.confirmed.parts import utterance_of
from thinwire.transports.keys import write_sender_key

RAW = scene(talk(0.5))


def secret(path, text):
    path.write_text(text)
    path.chmod(0o600)
    return path


@pytest.fixture
def connected(node_command, tmp_path):
    @contextmanager
    def connect(*flags, raw=RAW, stdout=subprocess.PIPE):
        (audio := tmp_path / "audio.raw").write_bytes(raw)
        with socket.create_server(("127.0.0.1", 0)) as server, audio.open("rb") as stdin:
            server.settimeout(PATIENCE_S)
            modem = f"127.0.0.1:{server.getsockname()[1]}"
            usual = "--kiss", modem, "--state", tmp_path / "state", "--pace", 100_000
            pipes = {"stdin": stdin, "stdout": stdout, "stderr": subprocess.PIPE}
            with started(node_command, *usual, *flags, **pipes) as node, server.accept()[0] as line:
                yield node, line

    return connect


@pytest.fixture
def run(connected):
    def run(store, *flags, envelope=None, **options):
        with connected(*flags, **options) as (node, line):
            serve(line, store, envelope or Envelope(), node)
            output, log = node.communicate()
        return node.returncode, (output or b"").decode(), log.decode()

    return run


def test_either_kind_of_key_delivers_and_the_state_file_carries_the_counters(run, tmp_path):
    store, envelope = StationMemory(), Envelope(KEY, encrypt=True)
    own = write_sender_key(tmp_path / "ann", KEY, 300)
    team = secret(tmp_path / "team", f'shared-key = "{KEY.hex()}"\n')
    for n, flags in enumerate([("--key", own), ("--key", team, "--id=300"), ("--key", own)]):
        store.queue_reply(300, f"Grüße {n}")
        assert run(store, "--encrypt", *flags, envelope=envelope) == (0, f"Grüße {n}\n", "")
    assert list(store.fates.values()) == ["delivered"] * 3
    first = store.completed[0][1]
    assert store.completed == [(300, (first + 256 * n) % (1 << 24)) for n in range(3)]


def test_with_no_audio_it_only_listens_and_a_reply_cannot_steer_the_terminal(connected):
    (store := StationMemory()).queue_reply(7, "a\x1b[2J\nb\x9bc\0d")
    with connected("--id", 7, "--listen", 600, raw=b"") as (node, line):
        (modem := threading.Thread(target=serve, args=(line, store, Envelope(), node))).start()
        until(lambda: store.fates)
        node.kill()
        modem.join()
        assert node.stdout.read() == b"a [2J b c d\n"
    assert (store.messages, store.fates) == ({}, {0: "delivered"})


def test_listening_ends_when_its_time_is_over(run):
    assert run(StationMemory(), "--id", 7, "--listen", 1) == (0, "", "")


def test_long_speech_in_small_datagrams_arrives_whole_as_two_messages(run):
    store, flags = StationMemory(), ("--id", 7, "--mtu", 32, "--bit-rate", 800, "--pace", 10**6)
    assert run(store, *flags, raw=scene(talk(28)))[0] == 0
    heard = [utterance_of(*key, store.messages[key], find_voice_2) for key in store.completed]
    assert [each.lost for each in heard] == [0, 0]
    assert sum(len(each.codes) for each in heard) == 28 * 25


def test_a_reply_that_cannot_be_printed_stays_at_the_station(run):
    (store := StationMemory()).queue_reply(7, "come")
    with Path("/dev/full").open("wb") as full:
        status, _, log = run(store, "--id", 7, stdout=full)
    assert (status, log) == (1, "thinwire-node: cannot write a reply: No space left on device\n")
    assert run(store, "--id", 7) == (0, "come\n", "")


@pytest.mark.parametrize(
    ("store", "options", "complaint"),
    [
        (StationMemory(shut_out={7}), {}, "the station has shut this id out"),
        (StationMemory(), {"raw": b""}, "there is no audio on standard input"),
        (StationMemory(), {"raw": b"RIFF" + RAW}, "an audio file, not raw samples"),
    ],
)
def test_a_message_that_cannot_be_delivered_is_a_failure(run, store, options, complaint):
    status, _, log = run(store, "--id", 7, **options)
    (line,) = log.splitlines()
    assert (status, complaint in line) == (1, True)


def test_it_gives_up_on_a_station_that_never_answers(run):
    status, _, log = run(StationMemory(), "--id", 7, "--timeout", 1, envelope=Envelope(KEY))
    assert status == 1
    assert log == "thinwire-node: not delivered: the station did not confirm it in 1 s\n"


def test_a_second_process_is_kept_out_and_a_lost_modem_is_named(connected, node_command):
    with connected("--id", 7) as (node, line):
        second = subprocess.run(node.args, capture_output=True, stdin=subprocess.DEVNULL)
        assert b"another thinwire-node may be using it" in second.stderr
        line.close()
        assert b"the modem is gone" in node.communicate(timeout=PATIENCE_S)[1]
    assert (node.returncode, second.returncode) == (1, 1)


@pytest.mark.parametrize(
    ("flags", "status", "complaint"),
    [
        ("", 1, "cannot open missing: No such file"),
        ("--kiss text", 1, "text is not a serial device"),
        ("--kiss 127.0.0.1:{port}", 1, "Connection refused"),
        ("--kiss 127.0.0.1:65536", 2, "needs a port from 1 to 65535"),
        ("--kiss serial:///dev/x", 2, "a device or HOST:PORT"),
        ("--baud 9601", 2, "--baud should be a usual speed"),
        ("--id 65536", 2, "needs an --id from 1 to 65535"),
        ("--id 0", 2, "--id should be more than 0"),
        ("--key missing", 1, "cannot read missing"),
        ("--key text", 1, "is not a NAME.key_sender or NAME.key_shared"),
        ("--key short", 1, "is not a NAME.key_sender or NAME.key_shared"),
        ("--key no-id", 1, "needs a sender-id"),
        ("--key public", 1, "chmod 600"),
        ("--key ann.key_sender --id 8", 2, "speaks only as id 7, not as 8"),
        ("--encrypt", 2, "--encrypt needs --key"),
        ("--key ann.key_sender --encrypt --call N0CALL", 2, "amateur radio forbids encryption"),
        ("--call N0CALL --to W1AW-16", 2, "'W1AW-16' is not a call sign"),
        ("--to W1AW", 2, "--to needs --call"),
        ("--state text", 1, "text is not a state file"),
        ("--state no/such", 1, "cannot open no/such"),
        ("--mtu 31", 2, "--mtu should be from 32 to 255, not 31"),
        ("--bit-rate 450", 2, "in steps of 100, not 450"),
        ("--spreading-factor 13", 2, "should be from 7 to 12"),
        ("--spreading-factor 7 --pace 300", 2, "only one of"),
        ("--duty-cycle nan", 2, "--duty-cycle should be from 0.001 to 1"),
        ("--state", 2, "--state needs a name"),
        ("speech.raw", 2, "no option 'speech.raw'"),
    ],
)
def test_bad_input_gets_one_line(node_command, tmp_path, flags, status, complaint):
    key_text = write_sender_key(tmp_path / "ann", KEY, 7).read_text()
    secret(tmp_path / "short", key_text[:-4])
    secret(tmp_path / "no-id", key_text.replace("sender-id", "#"))
    secret(tmp_path / "public", key_text).chmod(0o640)
    text = secret(tmp_path / "text", "Dear diary,\n")
    words = f"--kiss missing --id 7 --state state {flags}".format(port=unused_port()).split()
    done = subprocess.run([node_command, *words], input=b"", capture_output=True, cwd=tmp_path)
    (line,) = done.stderr.decode().splitlines()
    assert (done.returncode, done.stdout) == (status, b"")
    assert complaint in line
    assert text.read_text() == "Dear diary,\n"
