import io
import json
import os
import signal
import subprocess

import numpy as np
import pytest
import typer

from tests.support.commands import THINWIRE, thinwire
from tests.support.recordings import claiming, encoded
from tests.support.speech import RATE, say, write_wav
from thinwire import Result, Word, load
from thinwire.cli.commands.recognize import command
from thinwire.cli.results import ResultPrinter

SPEECH = say("four two seven")
GRAPH = ("--graph", "thesis")


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    path = write_wav(tmp_path_factory.mktemp("clip") / "clip.wav", SPEECH)
    found = [result.text for result in load("thesis").recognize(path)]
    assert len(found) == 3
    return found


def test_bad_files_are_named_and_the_others_go_on(tmp_path, words):
    files = {
        "empty.wav": b"",
        "notes.wav": b"shopping list",
        "nan.wav": encoded(np.full(RATE, np.nan), subtype="FLOAT"),
        "silent.wav": encoded(np.zeros(RATE)),
        "录音 1.WAV": encoded(SPEECH),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    done = thinwire("recognize", "absent.wav", *files, *GRAPH, status=1, cwd=tmp_path)
    assert done.stdout.splitlines() == [f"录音 1.WAV\t{word}" for word in words]
    starts = [
        "error: absent.wav: no such file",
        "error: empty.wav: it is empty",
        "error: notes.wav: not audio",
        "error: nan.wav: NaN",
        "warning: silent.wav: no speech found",
    ]
    for line, start in zip(done.stderr.splitlines(), starts, strict=True):
        assert line.startswith(start)


def test_raw_samples_on_standard_input(words):
    raw = encoded(np.stack([SPEECH, SPEECH], axis=1), format="RAW", subtype="PCM_32")
    flags = ["--rate", RATE, "--raw-format", "s32le", "--raw-channels", 2, "--json"]
    lines = thinwire("recognize", "-", *flags, *GRAPH, stdin=raw).stdout.splitlines()
    assert [(r["source"], r["text"]) for r in map(json.loads, lines)] == [("-", w) for w in words]


def piped():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([*THINWIRE, "recognize", "-", *GRAPH], bufsize=0, **pipes)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_words_come_while_the_pipe_is_open_and_a_signal_drains(words, number):
    first = claiming(encoded(say("four")), 0xFFFFFFFF)
    # The second word is there, but not the pause that would end its utterance.
    unfinished = encoded(say("two")[round(0.8 * RATE) : -round(0.65 * RATE)])[44:]
    with piped() as process:
        process.stdin.write(first + unfinished)  # which fits a pipe, and so is read as one
        assert process.stdout.readline().decode().strip() == words[0]
        process.send_signal(number)
        assert process.stdout.read().decode().split() == [words[1]]
        assert (process.wait(), process.stderr.read()) == (0, b"")


def test_a_closed_output_ends_it_quietly():
    with piped() as process:
        process.stdout.close()
        process.stdin.write(encoded(say("four")))
        process.stdin.close()
        assert (process.stderr.read(), process.wait()) == (b"", 1)


@pytest.mark.parametrize("arguments", [{}, {"files": ["a.wav"], "mic": True}])
def test_it_needs_files_or_the_microphone(arguments):
    with pytest.raises(typer.BadParameter, match="give files or --mic"):
        command(**arguments)


def test_json_stays_valid_where_the_output_cannot_show_a_word():
    output = io.TextIOWrapper(io.BytesIO(), "cp1252")
    result = Result((Word("上海", 0, 1, 1),), 0, 1, 1)
    ResultPrinter(as_json=True, file=output).show("录音.wav", result)
    assert json.loads(output.buffer.getvalue())["text"] == "上海"


def test_partial_results_come_before_the_final_one(tmp_path, capsys):
    path = str(write_wav(tmp_path / "clip.wav", say("four two seven", pause_s=0.15)))
    command([path], partials=True, as_json=True)
    *guesses, last = map(json.loads, capsys.readouterr().out.splitlines())
    assert guesses
    assert not any(guess["final"] for guess in guesses)
    command([path], as_json=True)
    assert json.loads(capsys.readouterr().out) == last
