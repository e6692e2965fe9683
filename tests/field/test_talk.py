"""`thinwire talk` in this process, against a station on a thread."""

import os
import socket
import sqlite3
import sys
import threading
import time
import types
from contextlib import closing
from itertools import count

import numpy as np
import pytest
import soundfile

from tests.support.network import until
from tests.support.speech import RATE, say, write_wav
from tests.support.station import parts_of, station
from thinwire.cli.commands import talk as command
from thinwire.cli.main import run
from thinwire.field.outbox import FILE_NAME, Outbox, default_folder
from thinwire.field.push_to_talk import PushToTalk
from thinwire.station.audio import bits_of, samples_of
from thinwire.station.records import ReplyState
from thinwire.transports.confirmed.envelope import sender_key
from thinwire.transports.confirmed.parts import cut_text
from thinwire.transports.confirmed.sender import Counters, Message
from thinwire.transports.keys import read_sender_key, read_shared_key

IDS = count(1)


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    with station(tmp_path_factory.mktemp("base")) as running:
        yield running


@pytest.fixture
def nobody():
    """A socket that never answers."""
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        yield types.SimpleNamespace(url=f"udp://127.0.0.1:{silent.getsockname()[1]}", socket=silent)


@pytest.fixture
def talk(base, tmp_path, monkeypatch, capsys):
    """Runs the command with an id of its own, checks its status, and gives what it printed."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    monkeypatch.chdir(tmp_path)
    for word in "one", "two":
        write_wav(tmp_path / f"{word}.wav", say(word))

    def call(line, status=0, url=base.url):
        usual = {"--graph": "digits", "--connect": url, "--id": call.id, "--outbox": "out"}
        options = [word for pair in usual.items() if pair[0] not in line for word in pair]
        assert run(["talk", *options, *line.split()]) == status, capsys.readouterr().err
        return capsys.readouterr()

    def texts():
        until(lambda: not base.store.unrecognized())
        return [entry.text for entry in base.store.entries(sender=call.id)]

    call.id, call.texts = str(next(IDS)), texts
    base.store.name_sender(call.id, f"sender {call.id}")
    return call


def test_unsent_messages_wait_in_the_outbox_and_a_repeated_command_adds_none(talk, nobody, caplog):
    log = talk("one.wav two.wav --timeout 0.2", status=1, url=nobody.url).err
    assert "has taken nothing for 0.2 s" in log and "2 messages wait in out" in log
    assert "with the same --key" in caplog.text
    assert "was in the outbox already" in talk("two.wav").err
    assert talk.texts() == ["one", "two"]
    talk("two.wav")
    assert talk.texts() == ["one", "two", "two"]


def test_a_bad_or_silent_file_is_named_and_the_others_go(talk, tmp_path, caplog):
    write_wav(tmp_path / "quiet.wav", say(""))
    assert "missing.wav" in talk("missing.wav quiet.wav one.wav", status=1).err
    assert "quiet.wav: no speech found" in caplog.text and talk.texts() == ["one"]


def test_a_sender_whose_outbox_was_deleted_is_still_heard(talk):
    talk("one.wav")
    talk("one.wav --outbox other")
    assert talk.texts() == ["one", "one"]


def test_a_one_way_sender_needs_no_answer(talk):
    assert "sent one way" in talk("one.wav --one-way --parity 2").err
    assert until(talk.texts) == ["one"]


def test_without_options_the_id_and_the_outbox_last(base, talk, capsys):
    for _ in range(2):
        assert run(["talk", "--connect", base.url, "--listen", "0"]) == 0
    first, second = capsys.readouterr().err.splitlines()
    with closing(Outbox(default_folder(base.url, None))) as outbox:
        assert first == second == f"talking to {base.url} as id {outbox.sender}"
    assert default_folder(base.url, None) != default_folder(f"{base.url}0", None)


def test_replies_are_printed_once_and_stay_text(base, talk):
    for text in "first \x1b[2J", "zweite Brücke":
        base.store.add_reply(talk.id, text)
    printed = talk("one.wav").out
    assert "\x1b" not in printed and printed.splitlines()[1:] == ["zweite Brücke"]
    assert talk("one.wav --listen 0.1").out == ""
    assert {reply.state for reply in base.store.replies(2)} == {ReplyState.DELIVERED}


def test_a_reply_that_cannot_be_printed_is_kept_and_one_in_doubt_is_a_warning(
    talk, tmp_path, monkeypatch, caplog
):
    def no_room(text):
        raise OSError(28, "No space left on device")

    with closing(Outbox(tmp_path / "out", int(talk.id))) as outbox:
        for text in "perhaps seen", "not seen":
            outbox.save(Counters(1, 2, 3), cut_text(text, 41))
        outbox.mark_reply(outbox.next_reply().id, True)
    with monkeypatch.context() as full:
        full.setattr(command, "_print_line", no_room)
        assert "No space left" in talk("--listen 0", status=1).err
    assert talk("--listen 0").out == "not seen\n" and talk("--listen 0").out == ""
    assert caplog.text.count("you may have seen this reply already: perhaps seen") == 1


class Sound:
    """A stand-in for sounddevice. Each recording hears the next of `words`."""

    PortAudioError = type("PortAudioError", (Exception,), {})

    def __init__(self, *words):
        self.words, self.played, self.events = list(words), [], []

    def query_devices(self, kind):
        return {"index": 0, "name": "mic", "max_input_channels": 1, "default_samplerate": RATE}

    def InputStream(self, callback, **settings):
        samples = say(self.words.pop(0))[:, None]
        callback(samples, len(samples), None, types.SimpleNamespace(input_overflow=False))
        self.events.append("open")
        return closing(types.SimpleNamespace(active=True, close=lambda: self.events.append("shut")))

    def OutputStream(self, **settings):
        return closing(types.SimpleNamespace(write=self.played.append, close=lambda: None))


def test_a_spoken_reply_is_played_once_or_saved_if_there_is_no_loudspeaker(base, talk, monkeypatch):
    expected = samples_of(bits := bits_of(say("four"), RATE))
    base.store.add_reply(talk.id, bits)
    line = talk("one.wav").out
    saved, rate_hz = soundfile.read(line.removesuffix(")\n").rpartition("saved as ")[2])
    monkeypatch.setitem(sys.modules, "sounddevice", sound := Sound())
    base.store.add_reply(talk.id, bits)
    assert talk("one.wav").out == f"(spoken reply, {len(saved) / rate_hz:.1f} s)\n"
    assert talk("one.wav").out == ""
    played = np.concatenate(sound.played)
    assert len(played) == len(saved) and np.abs(played.clip(-1, 1) - saved).max() < 1e-3
    assert np.std(played) == pytest.approx(np.std(expected[-len(played) :]), rel=0.3)


def test_push_to_talk_on_a_terminal(talk, monkeypatch):
    termios = pytest.importorskip("termios")
    keyboard, terminal = os.openpty()
    before = termios.tcgetattr(terminal)
    monkeypatch.setattr(command, "_STANDARD_INPUT", terminal)
    monkeypatch.setitem(sys.modules, "sounddevice", sound := Sound("seven", "three"))

    def user():
        try:
            until(lambda: termios.tcgetattr(terminal) != before)
            for taps in range(1, 5):
                os.write(keyboard, b"x ")
                until(lambda taps=taps: len(sound.events) == taps)
        finally:
            os.write(keyboard, b"q")

    threading.Thread(target=user, daemon=True).start()
    assert "hold the space bar" in talk("").err
    assert talk.texts() == ["seven", "three"] and termios.tcgetattr(terminal) == before
    for end in keyboard, terminal:
        os.close(end)


def test_a_held_key_makes_one_recording():
    reader, writer = os.pipe()
    button = PushToTalk(reader, threading.Event())
    os.write(writer, b" " * 31)
    presses = button.presses()
    assert next(presses).wait(60) and not button.is_pressed
    os.close(writer)
    assert list(presses) == []
    os.close(reader)


def test_the_silence_that_a_duty_cycle_demands_outlasts_the_process(
    talk, nobody, tmp_path, monkeypatch
):
    slow = "--pace 100 --duty-cycle 0.001 --timeout 0.1"
    with closing(Outbox(tmp_path / "out", int(talk.id))) as outbox:
        outbox.add(Message(5, parts_of("one")))
    talk(f"{slow} --listen 60", status=1, url=nobody.url)
    owed_s = 1000 * 8 * (len(nobody.socket.recv(99)) + 28) / 100
    talk(f"{slow} --listen 0.2", status=1, url=nobody.url)
    nobody.socket.setblocking(False)
    with pytest.raises(BlockingIOError):
        nobody.socket.recv(99)
    with closing(Outbox(tmp_path / "out")) as outbox:
        assert owed_s - 120 < outbox.owed_silence_s() < owed_s
        for now, left_s in (0, owed_s), (time.time() + owed_s, 0):
            monkeypatch.setattr("thinwire.field.outbox.time.time", lambda now=now: now)
            assert outbox.owed_silence_s() == pytest.approx(left_s)


def test_an_id_that_is_shut_out_is_told_and_keeps_its_messages(base, talk):
    base.store.shut_out(talk.id)
    assert f"has shut out the id {talk.id}" in talk("one.wav two.wav", status=1).err
    base.store.shut_out(talk.id, False)
    talk("one.wav")
    assert talk.texts() == ["one", "two"]


def test_keygen_derives_a_private_key_for_one_id(talk, tmp_path, capsys):
    for line, status in [
        ("team --shared", 0),
        ("ann --from team.key_shared --id 700", 0),
        ("bob --from ann.key_sender --id 8", 1),
        ("bob --id 8", 2),
        ("bob --from team.key_shared --id 8 --shared", 2),
    ]:
        assert run(["keygen", *line.split()]) == status
    team, own = read_shared_key(tmp_path / "team.key_shared"), tmp_path / "ann.key_sender"
    assert read_sender_key(own) == (700, sender_key(team, 700))
    assert own.stat().st_mode & 0o777 == 0o600 and team.hex() not in own.read_text()
    assert "this key speaks only as one id" in capsys.readouterr().err
    assert "speaks only as id 700" in talk("one.wav --key ann.key_sender", status=2).err


@pytest.mark.parametrize(
    ("line", "status", "why"),
    [
        ("--connect tcp://127.0.0.1:1", 1, "a station takes links such as udp://"),
        ("--mtu 21", 1, "--mtu must be at least 22"),
        ("--encrypt", 2, "needs --key"),
        ("--key notes", 2, "should be a NAME.key_sender"),
        ("--one-way", 2, "no reply can come"),
        ("--listen nan", 2, "should be 0 or more"),
        ("--outbox notes", 1, "it is not a folder"),
        ("--outbox theirs", 1, "this outbox is of id 60000"),
        ("--outbox busy", 1, "another 'thinwire talk' is using it"),
        ("--outbox damaged", 1, "file is not a database"),
        ("--outbox newer", 1, "needs a newer Thinwire"),
    ],
)
def test_a_mistake_gets_one_line(talk, tmp_path, line, status, why):
    (tmp_path / "notes").write_text("hello")
    for name in "theirs", "damaged", "newer":
        Outbox(tmp_path / name, 60_000).close()
    (tmp_path / "damaged" / FILE_NAME).write_bytes(b"x" * 999)
    with closing(sqlite3.connect(tmp_path / "newer" / FILE_NAME)) as connection:
        connection.execute("PRAGMA user_version = 2")
    with closing(Outbox(tmp_path / "busy")):
        log = talk(f"--listen 0 {line}", status).err
    assert why in log and log.count("\n") == 1
