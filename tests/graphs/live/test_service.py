"""What the service promises on any link: fair turns, and results that never hold it up."""

import json
import os
import re
import socket
import subprocess
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from tests.support.commands import THINWIRE
from tests.support.datagrams import reassembled
from tests.support.network import (
    ANY_PORT,
    ANY_UDP_PORT,
    CLEAR,
    PATIENCE_S,
    TOY,
    TOY_PLUGIN,
    ListSink,
    Peer,
    Process,
    datagrams_of,
    hello_of,
    send,
    send_codes,
    serving_links,
    slow_plan,
    toy_plan,
    until,
    utterances_sent,
    words_of_codes,
)
from tests.support.speech import say
from thinwire.graphs.live.background import MAX_WAITING
from thinwire.graphs.live.journal import Journal
from thinwire.graphs.live.protocols import protocol_for
from thinwire.graphs.live.service import Service
from thinwire.graphs.live.stores import FolderStore, Received
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.errors import InputError, OutputError
from thinwire.stages.messages import NO_ENDING, Block, End
from thinwire.transports.datagram.replies import Kind
from thinwire.transports.datagram.writer import DatagramWriter
from thinwire.transports.limits import Limits
from thinwire.transports.session.wire import Answered

MORE_THAN_A_PIPE_HOLDS = 600


class Radio:
    """A UDP socket whose utterances are one datagram each, and all different."""

    def __init__(self, url):
        plan = toy_plan()
        self._writer, self._count = DatagramWriter(plan.codec, plan.bit_rate), 0
        self.sent = []
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.settimeout(PATIENCE_S)
        self.socket.connect(("127.0.0.1", int(url.rpartition(":")[2])))
        self.name = "{}:{}".format(*self.socket.getsockname())

    def speak(self):
        self._count += 1
        codes = np.array(divmod(self._count, 256)).reshape(2, 1)
        (datagram,) = self._writer.accept(Block(codes)) + self._writer.accept(End())
        self.socket.send(datagram)
        self.sent.append(datagram)

    def converse(self, count):
        """Speak so many times, each after the answer to the last, and give the answers."""
        answers = []
        for _ in range(count):
            self.speak()
            answers.append(self.hear())
        return answers

    def hear(self):
        """The next answer's kind and text."""
        while (reply := self.socket.recv(100))[2] == Kind.BUSY:
            pass
        return Kind(reply[2]), reply[5:].decode()

    def close(self):
        self.socket.close()


@contextmanager
def server_writing_to(stdout, stderr=subprocess.PIPE, log=None):
    """A real server, whose output nobody reads until the test does, and a radio for it."""
    command = [*THINWIRE, "serve", "--bind", ANY_UDP_PORT, "--json", "--mtu", "100", *map(str, TOY)]
    with subprocess.Popen(command, stdout=stdout, stderr=stderr, text=True) as server:
        try:
            with closing(Radio((log or server.stderr).readline())) as radio:
                yield server, radio
        finally:
            server.kill()


def texts_in(output):
    return [json.loads(line)["text"] for line in output.splitlines()]


def slow_server(gate, *more):
    """A real server that recognises only while this file exists."""
    slow_plan(gate)
    gate.touch()  # The server runs its graph once before it listens.
    options = ["--graph", gate.with_name("slow.yaml"), "--plugin", TOY_PLUGIN, "--metrics", 0]
    return Process("serve", "--bind", ANY_UDP_PORT, *options, *more)


def wait_for_counter(server, line):
    page, browser = server.logged("counters at "), build_opener(ProxyHandler({}))
    until(lambda: line.encode() in browser.open(page).read())


def test_sigterm_finishes_the_queue_and_turns_new_speech_away(tmp_path):
    with slow_server(gate := tmp_path / "gate") as server, closing(Radio(server.url)) as radio:
        gate.unlink()
        for _ in range(40):
            radio.speak()
        wait_for_counter(server, "thinwire_utterances_queued 40.0")
        server.popen.terminate()
        with closing(Radio(server.url)) as latecomer:
            latecomer.socket.setblocking(False)
            until(lambda: latecomer.speak() or any("is stopping" in line for line in server.log))
            gate.touch()
            assert server.wait() == 0
            latecomer.socket.settimeout(PATIENCE_S)
            assert latecomer.hear() == (Kind.REFUSAL, "the server is stopping")
        assert [radio.hear()[0] for _ in range(40)] == [Kind.RESULT] * 40
    assert sum(line.startswith(radio.name) for line in server.output) == 40


def test_a_queue_that_cannot_be_finished_is_counted_and_its_senders_are_told(tmp_path):
    service = Service(Readers(slow_plan(gate := tmp_path / "gate")), Limits(drain_s=0))
    with (
        serving_links(service, protocol_for(ANY_UDP_PORT, CLEAR)) as server,
        closing(Radio(server.url)) as radio,
    ):
        try:
            for _ in range(3):
                radio.speak()
            until(lambda: len(service.worker) == 3)
            server.stop.set()
            assert [radio.hear() for _ in range(3)] == [(Kind.REFUSAL, "the server stopped")] * 3
        finally:
            gate.touch()
    with pytest.raises(OutputError, match="stopped with 3 utterances not recognised"):
        service.raise_any()


def has_extended_attributes(folder):
    with suppress(AttributeError, OSError):
        os.setxattr(folder, "user.test", b"")
        return True
    return False


def test_after_kill_9_what_was_kept_is_recognised_once_and_its_copies_are_not(tmp_path):
    gate, options = tmp_path / "gate", ["--json", "--keep", kept := tmp_path / "kept"]
    with slow_server(gate, *options) as killed, closing(Radio(killed.url)) as radio:
        radio.converse(2)
        gate.unlink()
        for _ in range(5):
            radio.speak()
        until(lambda: len(list(kept.glob("*.tw"))) == 7)
        with closing(FolderStore(kept)) as other:
            assert other.unfinished() == []  # They are the running server's.
        killed.popen.kill()
        killed.wait()
        with slow_server(gate, *options) as server:
            radio.socket.connect(("127.0.0.1", int(server.url.rpartition(":")[2])))
            for copy in radio.sent if has_extended_attributes(tmp_path) else ():
                radio.socket.send(copy)
            server.popen.terminate()
            assert server.wait() == 0
    records = [json.loads(line) for line in killed.output + server.output]
    assert [record["file"] for record in records] == sorted(map(str, kept.iterdir()))
    assert {record["sender"] for record in records} == {radio.name} and len(records) == 7
    assert all(record["id"] in record["file"] for record in records)


def test_one_utterance_does_not_wait_for_all_fifteen_of_another_sender(tmp_path):
    with (
        slow_server(gate := tmp_path / "gate") as server,
        closing(Radio(server.url)) as talker,
        closing(Radio(server.url)) as other,
    ):
        gate.unlink()
        for radio in [talker] * 15 + [other]:
            radio.speak()
        wait_for_counter(server, "thinwire_utterances_queued 16.0")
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


def test_a_reader_that_pauses_misses_nothing_and_senders_are_told_that_it_has_stalled():
    with server_writing_to(subprocess.PIPE) as (server, radio):
        answers = radio.converse(MORE_THAN_A_PIPE_HOLDS)
        server.terminate()
        output, log = server.communicate(timeout=PATIENCE_S)
    assert len(output) > 1 << 16
    written = [text for kind, text in answers if kind == Kind.RESULT]
    assert (server.returncode, log, texts_in(output)[: len(written)]) == (0, "", written)
    assert len(texts_in(output)) == len(answers) > len(written)
    assert all("output has stalled" in text for _, text in answers[len(written) :])


def test_a_reader_that_never_returns_has_results_dropped_and_each_is_counted():
    with server_writing_to(subprocess.PIPE) as (server, radio):
        answers = radio.converse(MAX_WAITING + MORE_THAN_A_PIPE_HOLDS)
        assert "standard output is not taking results" in server.stderr.readline()
        server.terminate()
        assert server.wait(PATIENCE_S) == 1
        printed, log = texts_in(server.stdout.read()), server.stderr.read()
    (lost,) = re.findall(r"error: standard output stalled, and never got ([\d,]+) results\n", log)
    assert printed == [text for kind, text in answers if kind == Kind.RESULT]
    assert len(printed) == len(answers) - int(lost.replace(",", ""))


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
        assert [kind for kind, _ in radio.converse(10)] == [Kind.REFUSAL] * 10
        server.terminate()
        assert server.wait(PATIENCE_S) == 1


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_output_that_cannot_be_written_refuses_the_sender_and_stops_the_server():
    with Path("/dev/full").open("w") as full, server_writing_to(full) as (server, radio):
        assert radio.converse(1) == [(Kind.REFUSAL, "the server cannot write its results")]
        assert server.wait(PATIENCE_S) == 1
        assert server.stderr.read() == "error: No space left on device\n"


class ListStore:
    """A store that holds results, and whose disk can be full or slow."""

    name, holds_results = "the list", True

    def __init__(self):
        self.kept, self.finished, self.full, self.ready = [], [], False, threading.Event()
        self.ready.set()

    def keep(self, received):
        self.ready.wait(PATIENCE_S)
        if self.full:
            raise OutputError("the disk is full")
        self.kept.append(received)

    def finish(self, received, results, failure):
        self.finished.append((received, results, failure))


@contextmanager
def serving_into(store, url=ANY_UDP_PORT, wait_s=0.2, earlier=()):
    sink = ListSink()
    service = Service(Readers(toy_plan()), Limits(), Journal([sink], store))
    for received in earlier:
        service.remember(received)
    with serving_links(service, protocol_for(url, CLEAR, wait_s=wait_s)) as server:
        server.shown = sink.shown
        yield server


def test_late_parts_revise_a_store_even_after_a_restart_and_never_reach_a_sink():
    store, (first, *middle, last) = ListStore(), datagrams_of(toy_plan(), say("four"), mtu=11)
    with serving_into(store) as server, closing(Radio(server.url)) as radio:
        radio.socket.send(first)
        until(lambda: store.finished)
        for data in middle:
            radio.socket.send(data)
        until(lambda: len(store.finished[-1][0].datagrams) == len(middle) + 1)
        with serving_into(store, earlier=store.kept[-1:]) as restarted:
            radio.socket.connect(("127.0.0.1", int(restarted.url.rpartition(":")[2])))
            for data in (first, last):
                radio.socket.send(data)
            until(lambda: store.finished[-1][0].lost == 0)
    (shown,), (_, (whole,), _) = server.shown + restarted.shown, store.finished[-1]
    assert {received.id for received in store.kept} == {shown.id} == {whole.id}
    assert shown.doubts == (NO_ENDING,) and [whole.text] == words_of_codes(toy_plan(), say("four"))


def test_the_rest_of_a_stream_that_timed_out_is_a_revision():
    plan, store = toy_plan(), ListStore()
    (messages,) = utterances_sent(plan, say("four"))
    with serving_into(store, ANY_PORT) as server, Peer(server.url, hello_of(plan)) as peer:
        peer.say(messages[0])
        first = peer.hear()
        peer.say(*messages[1:])
        assert peer.hear() == Answered()
        until(lambda: store.finished[-1][0].lost == 0)
    (shown,), (_, (whole,), _) = server.shown, store.finished[-1]
    assert (shown.text, shown.doubts, shown.lost > 0.5) == (first.text, (NO_ENDING,), True)
    assert (whole.id, [whole.text]) == (shown.id, words_of_codes(plan, say("four")))


def test_a_stream_that_is_sent_again_is_answered_again_and_written_once():
    plan = toy_plan()
    (messages,) = utterances_sent(plan, say("four"))
    with serving_into(None, ANY_PORT, PATIENCE_S) as server:
        for stream_id in ("one", "one", "another", ""):
            with Peer(server.url, replace(hello_of(plan), stream_id=stream_id)) as peer:
                peer.say(*messages)
                assert [peer.hear().text] == words_of_codes(plan, say("four"))
    assert len({result.id for result in server.shown}) == len(server.shown) == 3


@pytest.mark.parametrize(("url", "sends"), [(ANY_UDP_PORT, send_codes), (ANY_PORT, send)])
def test_a_sender_is_refused_while_the_store_is_full(url, sends, caplog):
    plan, store = toy_plan(), ListStore()
    with serving_into(store, url, PATIENCE_S) as server:
        store.full = True
        with pytest.raises(InputError) as refusal:
            sends(plan, server.url, say("four"))
        assert f"{refusal.value} {caplog.text}".count("the disk is full") >= 2
        store.full = False
        assert len(sends(plan, server.url, say("four"))) == len(store.kept) == len(server.shown)


def test_bits_are_stored_before_they_are_acknowledged_or_recognised():
    store, told, plan = ListStore(), [], toy_plan()
    (utterance,) = reassembled(datagrams_of(plan, say("four")), plan.codec)
    service = Service(Readers(plan), Limits(), Journal(store=store))
    store.ready.clear()
    service.take(Received("an id", "a link", "a sender", utterance.as_tw()), told.append)
    with serving_links(service, protocol_for(ANY_UDP_PORT, CLEAR)):
        assert (told, store.finished) == ([], [])
        store.ready.set()
    ((_, (result,), _),) = store.finished
    assert (told, result.id, [result.text]) == ([""], "an id", words_of_codes(plan, say("four")))
