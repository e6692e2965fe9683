"""Headerless files, channels, time-outs, stalled pipes, and what reaches the terminal."""

import json
import os
import subprocess
import threading

import numpy as np
import pytest

from tests.support.calls import needs_sox
from tests.support.commands import THINWIRE, thinwire
from tests.support.recordings import claiming, encoded
from tests.support.speech import RATE, clip, say, write_wav
from thinwire.cli.console import printable
from thinwire.cli.main import run
from thinwire.stages.io import stalls
from thinwire.stages.io.read_options import ReadOptions
from thinwire.stages.io.sources import open_audio
from thinwire.stages.messages import Block, End, EndOfStream, Start

SPEECH = say("four two")


@pytest.fixture
def heard(capsys):
    def recognize(*arguments, status=0):
        assert run(["recognize", *map(str, arguments)]) == status
        output = capsys.readouterr()
        return output.err if status else output.out.splitlines()

    return recognize


@pytest.fixture
def call(tmp_path):
    """Two people who talk at once."""
    left, right = say("four two"), np.pad(say("nine seven"), (RATE // 4, RATE))
    return write_wav(tmp_path / "call.wav", np.stack([left, right[: len(left)]], axis=1))


@needs_sox
@pytest.mark.parametrize("flags", [(), ("--rate", RATE)])
@pytest.mark.parametrize(
    ("name", "kind"), [("a.ulaw", "ul"), ("A.AL", "al"), ("a.gsm", "gsm"), ("a.sln", "s16")]
)
def test_a_headerless_telephone_file_is_known_by_its_name(name, kind, flags, tmp_path, heard):
    wav = write_wav(tmp_path / "clip.wav", SPEECH)
    subprocess.run(["sox", "-D", wav, "-t", kind, tmp_path / name], check=True)
    assert heard(tmp_path / name, *flags) == ["four", "two"]


def test_a_header_or_a_stated_format_overrules_the_name(tmp_path, heard):
    (path := tmp_path / "a.ulaw").write_bytes(encoded(SPEECH))
    assert heard(path) == ["four", "two"]
    path.write_bytes(encoded(SPEECH, format="RAW", subtype="ALAW"))
    assert heard(path, "--raw-format", "alaw") == ["four", "two"]


def test_one_side_of_a_call_is_heard(call, heard):
    assert heard(call, "--channel", "left") == ["four", "two"]
    assert heard(call, "--channel", 2) == ["nine", "seven"]
    assert "no channel 3; it has channels 1 to 2" in heard(call, "--channel", 3, status=1)
    assert "not a number from 1" in heard(call, "--channel", 0, status=2)


def test_each_side_of_a_call_is_heard_in_order(call, heard):
    assert heard(call, "--channel", "each") == ["1\tfour", "2\tnine", "1\ttwo", "2\tseven"]
    records = map(json.loads, heard(call, "--channel", "each", "--json"))
    assert [record["channel"] for record in records] == [1, 2, 1, 2]


def test_other_commands_take_one_channel(call, tmp_path, heard, capsys):
    encode = ["encode", str(call), "-o", str(tmp_path / "a.tw"), "--channel"]
    assert run([*encode, "each"]) == 2
    assert "only 'recognize' hears each channel" in capsys.readouterr().err
    assert run([*encode, "right"]) == 0
    assert heard(tmp_path / "a.tw") == ["nine", "seven"]


@pytest.mark.parametrize("flags", [(), ("--channel", "each")])
def test_listening_stops_once_nobody_speaks(flags, tmp_path, heard, caplog):
    samples = np.concatenate([SPEECH, say("", pause_s=2), say("nine")])
    lines = heard(write_wav(tmp_path / "a.wav", samples), "--idle-timeout", 2, *flags)
    assert [line.split()[-1] for line in lines] == ["four", "two"]
    assert "nobody spoke for 2 s" in caplog.text


@pytest.mark.parametrize(("peak", "warnings"), [(1, 0), (6, 1)])
def test_clipping_gets_one_warning(peak, warnings, tmp_path, heard, caplog):
    samples = np.tile(SPEECH, 4) * peak / np.abs(SPEECH).max()
    heard(write_wav(tmp_path / "a.wav", samples.clip(-1, 1)))
    assert caplog.text.count("is clipped") == warnings


def test_a_pipe_that_stops_gives_its_answer_and_then_the_next():
    def message(word):  # The squelch closes as the word ends.
        return encoded(say(word)[: round(0.8 * RATE) + len(clip(word))])[44:]

    command = [*THINWIRE, "recognize", "-", "--rate", str(RATE)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, bufsize=0, **pipes) as process:
        for word in ("four", "seven"):
            process.stdin.write(message(word))
            assert process.stdout.readline().decode().strip() == word
        process.stdin.close()
        assert (process.stdout.read(), process.stderr.read(), process.wait()) == (b"", b"", 0)


def test_listening_stops_once_a_pipe_gives_nothing(tmp_path, heard, caplog):
    os.mkfifo(path := tmp_path / "pipe")
    with os.fdopen(os.open(path, os.O_RDWR), "wb", buffering=0) as writer:
        writer.write(encoded(say("four", pause_s=0.3))[44:])
        assert heard(path, "--rate", RATE, "--idle-timeout", 1) == ["four"]
    assert "nothing came for 1 s" in caplog.text


@pytest.mark.parametrize(
    ("size", "end_at_stalls", "marks"),
    [
        (0xFFFFFFFF, True, [Start(), End(0.05), Start(0.05), End(0.1)]),
        (0xFFFFFFFF, False, [Start(), End(0.1)]),
        (3200, True, [Start(), End(0.1)]),
    ],
    ids=["live", "features", "a download of known length"],
)
def test_a_stall_loses_no_sample(size, end_at_stalls, marks, tmp_path, monkeypatch):
    monkeypatch.setattr(stalls, "_STALL_S", 0.1)
    wav = claiming(encoded(np.full((800, 2), 0.25)), size)
    os.mkfifo(path := tmp_path / "pipe")
    writer = os.fdopen(os.open(path, os.O_RDWR), "wb", buffering=0)
    writer.write(wav[:-1600])
    messages = []
    rest = threading.Timer(0.5, lambda: (writer.write(wav[-1600:]), writer.close()))
    for message in open_audio(path, ReadOptions(end_at_stalls=end_at_stalls)).messages():
        messages.append(message)
        if isinstance(message, End if len(marks) > 2 else Block) and not rest.ident:
            rest.start()
    assert [m for m in messages if not isinstance(m, Block)] == [*marks, EndOfStream()]
    samples = np.concatenate([m.data for m in messages if isinstance(m, Block)])
    assert samples.tolist() == [0.25] * 800


def test_escape_characters_in_labels_and_names_never_reach_the_terminal(tmp_path):
    write_wav(tmp_path / "a.wav", say("four"))
    rows = "a.wav,\x1b[2jfour,\x1b]0;anna\x07\na.wav,four,\x9b31mbob\n"
    (tmp_path / "list.csv").write_text(f"path,text,speaker\n{rows}", "utf-8")
    done = thinwire("evaluate", tmp_path / "list.csv", "--details")
    assert "\\u001b[2jfour" in done.stdout + done.stderr
    assert not set(done.stdout + done.stderr) & set("\x1b\x07\x9b")


def test_escaping_keeps_ordinary_text_and_json():
    assert printable("上海\tنعم\r\n") == "上海\tنعم\r\n"
    assert printable("a\rb\x1b") == "a\\u000db\\u001b"
    assert json.loads(printable(json.dumps("\x9b\x7f", ensure_ascii=False))) == "\x9b\x7f"
