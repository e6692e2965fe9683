"""What the service promises on any link: fair turns, and results that never hold it up."""

import json
import os
import re
import socket
import subprocess
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from tests.support.commands import THINWIRE
from tests.support.network import (
    ANY_PORT,
    ANY_UDP_PORT,
    CLEAR,
    PATIENCE_S,
    TOY,
    TOY_PLUGIN,
    ListSink,
    Process,
    send,
    send_codes,
    serving_datagrams,
    serving_links,
    slow_plan,
    toy_plan,
    until,
    words_of_codes,
)
from tests.support.speech import say
from thinwire.graphs.live.background import MAX_WAITING
from thinwire.graphs.live.journal import Journal
from thinwire.graphs.live.protocols import protocol_for
from thinwire.graphs.live.service import Service
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.files import atomic_write
from thinwire.stages.messages import Block, End
from thinwire.transports.datagram.writer import DatagramWriter
from thinwire.transports.limits import Limits

MORE_THAN_A_PIPE_HOLDS = 600


class Radio:
    """A UDP socket whose utterances are one datagram each, and all different."""

    def __init__(self, url):
        plan = toy_plan()
        self._writer, self._count = DatagramWriter(plan.codec, plan.bit_rate), 0
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.settimeout(PATIENCE_S)
        self.socket.connect(("127.0.0.1", int(url.rpartition(":")[2])))
        self.name = "{}:{}".format(*self.socket.getsockname())

    def speak(self):
        self._count += 1
        codes = np.array(divmod(self._count, 256)).reshape(2, 1)
        (datagram,) = self._writer.accept(Block(codes)) + self._writer.accept(End())
        self.socket.send(datagram)

    def converse(self, count):
        """Speak so many times, each after the answer to the last, and give the answers' texts."""
        texts = []
        for _ in range(count):
            self.speak()
            while (reply := self.socket.recv(100))[2] != 0:  # The server says that it is busy.
                pass
            texts.append(reply[5:].decode())
        return texts

    def close(self):
        self.socket.close()


@contextmanager
def server_writing_to(stdout, stderr=subprocess.PIPE, log=None):
    """A real server, whose output nobody reads until the test does, and a radio for it."""
    command = [*THINWIRE, "serve", "--bind", ANY_UDP_PORT, "--json", *map(str, TOY)]
    with subprocess.Popen(command, stdout=stdout, stderr=stderr, text=True) as server:
        try:
            with closing(Radio((log or server.stderr).readline())) as radio:
                yield server, radio
        finally:
            server.kill()


def texts_in(output):
    return [json.loads(line)["text"] for line in output.splitlines()]


def test_one_utterance_does_not_wait_for_all_fifteen_of_another_sender(tmp_path):
    slow_plan(gate := tmp_path / "gate")
    gate.touch()  # The server runs its graph once before it listens.
    options = ["--graph", tmp_path / "slow.yaml", "--plugin", TOY_PLUGIN, "--metrics", 0]
    with (
        Process("serve", "--bind", ANY_UDP_PORT, *options) as server,
        closing(Radio(server.url)) as talker,
        closing(Radio(server.url)) as other,
    ):
        gate.unlink()
        for radio in [talker] * 15 + [other]:
            radio.speak()
        page, browser = server.logged("counters at "), build_opener(ProxyHandler({}))
        until(lambda: b"thinwire_utterances_queued 16.0" in browser.open(page).read())
        gate.touch()
        until(lambda: len(server.output) == 16)
    senders = [line.split("\t")[0] for line in server.output]
    assert senders == [talker.name, other.name] + [talker.name] * 14


def test_links_of_both_protocols_share_one_worker_and_one_journal(tmp_path):
    plan, speech, sink = toy_plan(), say("four"), ListSink()
    service = Service(Readers(slow_plan(gate := tmp_path / "gate")), Limits(), Journal([sink]))
    udp, tcp = protocol_for(ANY_UDP_PORT, CLEAR), protocol_for(ANY_PORT, CLEAR)
    with (
        serving_links(service, udp, tcp),
        closing(Radio(udp.carrier.url)) as talker,
        ThreadPoolExecutor() as pool,
    ):
        try:
            for _ in range(5):
                talker.speak()
            until(lambda: len(service.worker) == 5)
            handset = pool.submit(send, plan, tcp.carrier.url, speech)
            until(lambda: len(service.worker) == 6)
        finally:
            gate.touch()
        assert [result.text for result in handset.result()] == words_of_codes(plan, speech)
    assert Counter(result.sender for result in sink.shown) == {talker.name: 5, "127.0.0.1": 1}


def test_a_reader_that_pauses_holds_up_no_sender_and_misses_nothing():
    with server_writing_to(subprocess.PIPE) as (server, radio):
        answers = radio.converse(MORE_THAN_A_PIPE_HOLDS)
        server.terminate()
        output, log = server.communicate(timeout=PATIENCE_S)
    assert len(output) > 1 << 16
    assert (server.returncode, log, texts_in(output)) == (0, "", answers)


def test_a_reader_that_never_returns_has_results_dropped_and_each_is_counted():
    with server_writing_to(subprocess.PIPE) as (server, radio):
        answers = radio.converse(MAX_WAITING + MORE_THAN_A_PIPE_HOLDS)
        assert "standard output is not taking results" in server.stderr.readline()
        server.terminate()
        assert server.wait(PATIENCE_S) == 1
        printed, log = texts_in(server.stdout.read()), server.stderr.read()
    (lost,) = re.findall(r"error: standard output stalled, and never got ([\d,]+) results\n", log)
    assert printed == answers[: len(answers) - int(lost.replace(",", ""))]


def test_a_log_that_shares_the_stalled_pipe_stops_neither_the_answers_nor_the_exit():
    reader, writer = os.pipe()
    with (
        os.fdopen(reader) as log,
        os.fdopen(writer, "wb", 0) as pipe,
        server_writing_to(pipe, pipe, log) as (server, radio),
    ):
        # The pipe is filled to its last byte, so that even a short warning would block.
        os.set_blocking(writer, False)
        while pipe.write(b"\n"):
            pass
        os.set_blocking(writer, True)
        radio.socket.send(b"this earns a warning")
        assert len(set(radio.converse(10))) == 10
        server.terminate()
        assert server.wait(PATIENCE_S) == 1


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_output_that_cannot_be_written_stops_the_server_with_one_line():
    with Path("/dev/full").open("w") as full, server_writing_to(full) as (server, radio):
        radio.speak()
        assert server.wait(PATIENCE_S) == 1
        assert server.stderr.read() == "error: No space left on device\n"


def test_a_slow_disk_holds_up_no_answer_and_a_result_waits_for_its_file(tmp_path, monkeypatch):
    plan, speech, disk_is_back = toy_plan(), say("four two"), threading.Event()

    def write_late(path):
        disk_is_back.wait(PATIENCE_S)
        return atomic_write(path)

    monkeypatch.setattr("thinwire.graphs.live.journal.atomic_write", write_late)
    with serving_datagrams(plan, folder=tmp_path) as server:
        try:
            heard = [result.text for result in send_codes(plan, server.url, speech)]
            assert (heard, server.shown) == (words_of_codes(plan, speech), [])
        finally:
            disk_is_back.set()
        until(lambda: len(server.shown) == 2)
    assert [result.text for result in server.shown] == heard
    assert sorted(server.files) == sorted(tmp_path.iterdir())
