import fcntl
import json
import os
import re
import signal
import sys
import termios

import numpy as np
import psutil
import pytest

from tests.support.commands import thinwire
from tests.support.network import (
    ANY_PORT,
    PATIENCE_S,
    TOY_GRAPH,
    TOY_PLUGIN,
    Process,
    alone,
    toy_plan,
    until,
    unused_url,
)
from tests.support.speech import say, write_wav
from thinwire.cli.demonstration import SAID, SENTENCE
from thinwire.cli.sink import Sink
from thinwire.stages.errors import OutputError
from thinwire.stages.io.sources import read_audio
from thinwire.stages.messages import Block, End, EndOfStream, Packet, Start

SPEECH = say("four two seven")
PLUGIN = ["--plugin", TOY_PLUGIN]


@pytest.fixture
def graph(tmp_path):
    def write(**keys):
        path = tmp_path / "graph.yaml"
        path.write_text(json.dumps({"version": 1, "extends": str(TOY_GRAPH), **keys}))
        return path

    write_wav(tmp_path / "speech.wav", SPEECH)
    return write


def expected(tmp_path):
    return [result.text for result in alone(toy_plan(), read_audio(tmp_path / "speech.wav")[0])]


def test_three_processes_take_a_file_to_a_file(graph, tmp_path):
    transports = {"link": ANY_PORT, "recognizer": ANY_PORT}
    path = graph(source={"file": "speech.wav"}, sink={"file": "out.jsonl"}, transports=transports)
    done = thinwire("run", path, *PLUGIN)
    assert (done.stdout, done.stderr) == ("", "")
    records = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert [record["text"] for record in records] == expected(tmp_path)
    assert records[0]["source"] == str(tmp_path / "speech.wav")


def test_parts_can_be_started_one_by_one(graph, tmp_path):
    path = graph(
        source={"file": "speech.wav"}, transports={"link": "queue", "recognizer": unused_url()}
    )
    with Process("run", path, "--part", "handset", "--timeout", PATIENCE_S, *PLUGIN) as handset:
        printed = thinwire("run", path, "--part", "recognizer", *PLUGIN).stdout
        assert handset.wait() == 0
    assert printed.split() == expected(tmp_path)


def test_a_failure_in_a_child_is_one_line_and_keeps_the_earlier_output(graph, tmp_path):
    path = graph(source={"file": "speech.wav"}, sink={"file": "out"}, transports={"link": ANY_PORT})
    (tmp_path / "out").write_text("earlier")
    done = thinwire("run", path, *PLUGIN, "--set", "toy_recognizer.fail_after=3", status=1)
    assert re.fullmatch(
        r"error: stage 'toy_recognizer' failed: ZeroDivisionError: as asked \(.*:\d+\)\n",
        done.stderr,
    )
    assert (tmp_path / "out").read_text() == "earlier"
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("ending", ["ctrl-c", "parent killed"])
def test_no_child_outlives_a_run_and_ctrl_c_drains(graph, ending):
    path = graph(transports={"link": "queue", "recognizer": ANY_PORT})
    in_second_word = round(8000 * (alone(toy_plan(), SPEECH)[1].end - 0.2))
    with Process("run", path, "--rate", 8000, *PLUGIN, start_new_session=True) as run:
        run.play(SPEECH[:in_second_word])
        until(lambda: run.output and unread_bytes(run.popen.stdin) == 0)
        children = psutil.Process(run.popen.pid).children()
        if ending == "ctrl-c":
            os.killpg(run.popen.pid, signal.SIGINT)  # as a terminal does
            assert (run.wait(), len(run.output), run.log) == (0, 2, [])
        else:
            run.popen.kill()
            run.wait()  # the children hold its pipes open
        assert children
        until(lambda: not any(map(is_alive, children)))


def unread_bytes(pipe):
    return int.from_bytes(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)), sys.byteorder)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("as_json", "text"),
    [(False, "1 0.5\n2 3\n\n00ff\n"), (True, '[1.0, 0.5]\n[2.0, 3.0]\n"00ff"\n')],
)
def test_a_sink_takes_rows_and_packets_too(tmp_path, as_json, text):
    rows = Block(np.array([[1, 0.5], [2, 3]]))
    Sink(tmp_path / "out", as_json).write(
        "x", [Start(), rows, End(), Packet(b"\0\xff"), EndOfStream()]
    )
    assert (tmp_path / "out").read_text() == text


@pytest.mark.parametrize(
    ("name", "advice"), [("a.tw", "thinwire encode"), ("a.NPY", "features"), ("a.wav", "jsonl$")]
)
def test_a_sink_does_not_write_text_under_another_formats_name(tmp_path, name, advice):
    with pytest.raises(OutputError, match=f"lines of text.*{advice}"):
        Sink(tmp_path / name, as_json=False)
    assert not list(tmp_path.iterdir())


def test_the_demo_tells_the_whole_story():
    story = thinwire("demo").stdout
    assert "synthesised" in story
    assert "400 bit/s" in story
    assert re.search(r"lost [1-9]\d* of \d+ packets", story)
    assert f'heard    "{SAID}"' in story


def test_the_demo_of_dictation_says_a_sentence():
    story = thinwire("demo", "--graph", "dictation").stdout
    assert f'said     "{SENTENCE}"' in story
    assert re.search(r'heard    "We are safe.* water', story)
