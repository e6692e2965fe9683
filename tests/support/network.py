"""Servers, channels and handsets on loopback: on threads where that will do, or as processes."""

import json
import math
import queue
import socket
import subprocess
import threading
import time
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch
from urllib.request import ProxyHandler, build_opener

import numpy as np
import zmq
from prometheus_client.parser import text_string_to_metric_families

from tests.support.commands import THINWIRE
from thinwire.cli.serving import PublishingSink
from thinwire.graphs.live.counters import serve_counters
from thinwire.graphs.live.handset import Handset
from thinwire.graphs.live.hellos import hello_for
from thinwire.graphs.live.journal import Journal
from thinwire.graphs.live.protocols import protocol_for
from thinwire.graphs.live.recognizer import RecognizerSession
from thinwire.graphs.live.relay import Relay
from thinwire.graphs.live.service import Sender, Service
from thinwire.graphs.live.stores import FolderStore
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.load import load_plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.io.sources import Source
from thinwire.stages.messages import End, Format, Result
from thinwire.stages.registry import all_stages, load_plugin
from thinwire.stages.stage import REGISTERED
from thinwire.transports.carriers import carrier_for
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.datagram.writer import DatagramWriter
from thinwire.transports.endpoints import Remote
from thinwire.transports.limits import Limits
from thinwire.transports.security import Security
from thinwire.transports.session.server import Server
from thinwire.transports.session.wire import CONTROL, Ping, Welcome, decode, encode

ANY_PORT = "tcp://127.0.0.1:0"
ANY_UDP_PORT = "udp://127.0.0.1:0"
PATIENCE_S = 120
TOY_GRAPH = Path(__file__).with_name("toy.yaml")
TOY_PLUGIN = Path(__file__).with_name("toy_stages.py")
TOY = ["--graph", TOY_GRAPH, "--plugin", TOY_PLUGIN]
CLEAR = Security()


def toy_plan(settings=None, graph=TOY_GRAPH):
    with patch.dict(REGISTERED, _toy_stages()):
        return load_plan(graph, settings=settings)


def slow_plan(gate, settings=None):
    stages = ["depacketizer", {"toy_slow": {"gate": str(gate)}}, "toy_recognizer"]
    graph = {"version": 1, "extends": str(TOY_GRAPH), "parts": {"recognizer": stages}}
    (path := gate.with_name("slow.yaml")).write_text(json.dumps(graph))
    return toy_plan(settings, path)


@cache
def _toy_stages():
    """They stay out of the registry, where tests of the shipped stages would find them."""
    all_stages()  # so that none is first registered during a patch, and undone with it
    load_plugin(TOY_PLUGIN)
    return {name: REGISTERED.pop(name) for name in list(REGISTERED) if name.startswith("toy_")}


def audio_input(samples, rate_hz=8000.0):
    """An input of these samples, or of the blocks that an iterator yields."""
    blocks = samples
    if isinstance(samples, np.ndarray):
        blocks = np.split(samples, range(4000, len(samples), 4000))
    source = Source("speech", Format("audio", rate_hz), blocks)
    return Input(source.name, source.messages(), source.format)


def alone(plan, samples, partials=False, rate_hz=8000.0):
    """The results in one thread, with no socket."""
    opened = audio_input(samples, rate_hz)
    output = opened.pipeline(plan).run(opened.messages)
    return [m for m in output if isinstance(m, Result) and (m.final or partials)]


def send(plan, url, samples, security=CLEAR, timeout_s=PATIENCE_S, rate_hz=8000.0, **options):
    handset = Handset(plan, Remote(url, security, timeout_s), **options)
    return list(handset.recognize(audio_input(samples, rate_hz)))


def utterances_sent(plan, samples):
    """The handset's messages for each utterance, each run with its `End`."""
    opened, runs = audio_input(samples), [[]]
    for message in opened.pipeline(plan, plan.cuts[0]).run(opened.messages):
        runs[-1].append(message)
        if isinstance(message, End):
            runs.append([])
    return runs[:-1]


def hello_of(plan):
    return hello_for(plan, Format("audio", 8000.0), plan.cuts[0])


def until(condition):
    """Wait for something that another thread or process is about to bring about."""
    deadline = time.monotonic() + PATIENCE_S
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return outcome


def unused_url():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return f"tcp://127.0.0.1:{taken.getsockname()[1]}"


def listening(url=ANY_PORT, security=CLEAR):
    """A bare carrier, for a test that plays the server."""
    carrier = carrier_for(url, security)
    carrier.listen()
    return closing(carrier)


@contextmanager
def _on_a_thread(carrier, listening):
    stop, ready = threading.Event(), Future()

    def work():
        try:
            with listening as loop:
                ready.set_result(loop)
                loop.run(stop)
        except Exception as error:
            ready.set_exception(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        state = ready.result(PATIENCE_S).servers[carrier]
        yield SimpleNamespace(
            url=carrier.url, carrier=carrier, state=state, stop=stop, thread=thread
        )
    finally:
        stop.set()
        thread.join(PATIENCE_S)
        assert not thread.is_alive()


def running(relay, url=ANY_PORT, security=CLEAR, **limits):
    carrier = carrier_for(url, security)
    return _on_a_thread(carrier, relay.listening(carrier, Limits(**{"drain_s": 0, **limits})))


class ListSink:
    """Gathers the results in `shown`, and the files that were kept in `files`."""

    name, may_block = "the list", False

    def __init__(self):
        self.shown, self.files = [], []

    def write(self, entry):
        self.files.append(entry.file)
        self.shown.append(entry.result)


@contextmanager
def serving_links(service, *protocols):
    """The first protocol's server, on a thread that serves them all."""
    with _on_a_thread(protocols[0].carrier, service.listening(*protocols)) as server:
        server.service, server.counters, server.protocol = service, service.counters, protocols[0]
        yield server


def serving(plan, longest_s=60, url=ANY_PORT, security=CLEAR, wait_s=math.inf, **limits):
    service = Service(Readers(plan), Limits(**{"drain_s": 0, "utterance_s": longest_s, **limits}))
    return serving_links(service, protocol_for(url, security, wait_s=wait_s))


@contextmanager
def relaying(plan, server_url, security=CLEAR, url=ANY_PORT):
    reports = []
    relay = Relay(plan, Remote(server_url, security), reports.append)
    with running(relay, url, security) as channel:
        channel.reports = reports
        yield channel


@contextmanager
def serving_datagrams(
    plan, url=ANY_UDP_PORT, folder=None, wait_s=PATIENCE_S, security=CLEAR, **limits
):
    """As `serving`, with the `shown` and `files` of a `ListSink`."""
    protocol, sink = protocol_for(url, security, wait_s=wait_s), ListSink()
    journal = Journal([PublishingSink(protocol.carrier), sink], folder and FolderStore(folder))
    service = Service(Readers(plan), Limits(**{"drain_s": 0, **limits}), journal)
    with serving_links(service, protocol) as server:
        server.shown, server.files = sink.shown, sink.files
        yield server


def send_codes(plan, url, samples, security=CLEAR, timeout_s=PATIENCE_S, **settings):
    remote = Remote(url, security, timeout_s)
    with closing(Handset(plan, remote, settings=LinkSettings(**settings))) as handset:
        return list(handset.recognize(audio_input(samples)))


def datagrams_of(plan, samples, mtu=51):
    """What a radio would send."""
    opened, writer = audio_input(samples), DatagramWriter(plan.codec, plan.bit_rate, mtu)
    codes = opened.pipeline(plan, plan.encoder).run(opened.messages)
    return [data for message in codes for data in writer.accept(message)]


def words_of_codes(plan, samples):
    """The texts that a link which loses nothing must give."""
    return [result.text for result in alone(plan, samples)]


def metrics_of(server):
    """A server's counters as Prometheus would read them, by name and labels."""
    url = serve_counters("0", server.counters, server.protocol.readings, insecure=False)
    page = build_opener(ProxyHandler({})).open(url).read().decode()
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(page)
        for sample in family.samples
    }


def sessions_of(plan):
    """What opens a `Bench`'s sessions on a service of their own, and that service's counters."""
    service = Service(Readers(plan), Limits())
    return partial(RecognizerSession, service, partial(Sender, "bench", "a")), service.counters


class Bench:
    """A server with no carrier, whose clock moves only when the test says."""

    def __init__(self, open_session, **limits):
        self.now = 100.0
        self.server = Server(open_session, Limits(**limits), lambda: self.now)

    def say(self, peer, *messages):
        self.server.receive([(peer, encode(message)) for message in messages])

    def run(self, seconds=0.0):
        """Let time pass, do all that is then due, and give the replies but for pings."""
        self.now += seconds
        while self.server.due_at <= self.now:
            self.server.step()
        return self.replies()

    def replies(self):
        sent, self.server.outbox = [decode(data) for _, data in self.server.outbox], []
        return [message for message in sent if not isinstance(message, Ping)]


def frames_of(message):
    """A session message as ZeroMQ carries it."""
    data = encode(message)
    return [b"", data[1:]] if data[:1] == CONTROL else [data[1:]]


def message_in(frames):
    return decode(bytes([len(frames) - 1]) + frames[-1])


class Peer:
    """A bare socket that says just what a test tells it to."""

    def __init__(self, url, hello=None, **options):
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        for name, value in {"linger": 0, "rcvtimeo": PATIENCE_S * 1000, **options}.items():
            setattr(self.socket, name, value)
        self.socket.connect(url)
        if hello:
            self.say(hello)
            assert isinstance(self.hear(), Welcome)

    def say(self, *messages):
        for message in messages:
            self.socket.send_multipart(frames_of(message))

    def hear(self):
        while isinstance(message := message_in(self.socket.recv_multipart()), Ping):
            pass
        return message

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.socket.close()


class Process:
    """A running command, whose lines can be waited for."""

    def __init__(self, *arguments, inside=(), **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.popen = subprocess.Popen(
            [*inside, *THINWIRE, *map(str, arguments)], **pipes, **options
        )
        self.output, self.log = [], []
        self._readers = [
            threading.Thread(target=_collect, args=pair, daemon=True)
            for pair in ((self.popen.stdout, self.output), (self.popen.stderr, self.log))
        ]
        for reader in self._readers:
            reader.start()

    def logged(self, text):
        """The rest of the first line of standard error that holds this text."""
        until(lambda: any(text in line for line in self.log) or not self._readers[1].is_alive())
        found = [line.partition(text)[2] for line in self.log if text in line]
        assert found, self.log
        return found[0]

    @property
    def url(self):
        return self.logged("listening on ")

    def play(self, samples):
        """Write raw 16-bit samples to its standard input."""
        self.popen.stdin.write((samples * 32767).astype("<i2").tobytes())
        self.popen.stdin.flush()

    def wait(self):
        status = self.popen.wait(PATIENCE_S)
        for reader in self._readers:
            reader.join(PATIENCE_S)
        assert not any("Traceback" in line for line in self.log), "\n".join(self.log)
        return status

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.popen.kill()
        self.popen.wait()
        with suppress(OSError):
            self.popen.stdin.close()


def _collect(pipe, lines):
    with pipe:
        for line in pipe:
            lines.append(line.decode().rstrip("\n"))


@contextmanager
def tapped(url):
    """A TCP proxy for one connection, which keeps the bytes that go towards `url`."""
    tap = SimpleNamespace(sent=bytearray())

    def pass_on(source, target, kept):
        with suppress(OSError):
            while data := source.recv(65536):
                kept += data
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    def work():
        with door.accept()[0] as near, socket.create_connection(("127.0.0.1", port)) as far:
            back = threading.Thread(target=pass_on, args=(far, near, bytearray()), daemon=True)
            back.start()
            pass_on(near, far, tap.sent)
            back.join()

    port = int(url.rpartition(":")[2])
    with socket.create_server(("127.0.0.1", 0)) as door:
        tap.url = f"tcp://127.0.0.1:{door.getsockname()[1]}"
        threading.Thread(target=work, daemon=True).start()
        yield tap


class Microphone:
    """Blocks of audio that come when a test plays them."""

    def __init__(self):
        self._blocks = queue.Queue()

    def play(self, samples):
        self._blocks.put(samples)

    def end(self):
        self._blocks.put(None)

    def __iter__(self):
        while (block := self._blocks.get(timeout=PATIENCE_S)) is not None:
            yield block
