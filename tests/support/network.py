"""Servers, channels and handsets on loopback: on threads where that will do, or as processes."""

import queue
import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import zmq

from tests.support.commands import THINWIRE
from thinwire.graphs.live.handset import Handset
from thinwire.graphs.live.relay import Relay
from thinwire.graphs.live.roles import Roles
from thinwire.graphs.live.server import Recognizer
from thinwire.graphs.live.terms import terms_of
from thinwire.graphs.live.uplink import Server
from thinwire.graphs.loading.load import load_plan
from thinwire.graphs.runtime.inputs import Input
from thinwire.stages.io.sources import Source
from thinwire.stages.messages import End, Format, Result
from thinwire.stages.registry import all_stages, load_plugin
from thinwire.stages.stage import REGISTERED
from thinwire.transports.keys import Security
from thinwire.transports.sockets import Listener
from thinwire.transports.switchboard import Limits, Switchboard
from thinwire.transports.wire import WIRE_VERSION, Hello, Ping, Welcome, decode, encode

ANY_PORT = "tcp://127.0.0.1:0"
PATIENCE_S = 120
TOY_GRAPH = Path(__file__).with_name("toy.yaml")
TOY_PLUGIN = Path(__file__).with_name("toy_stages.py")
TOY = ["--graph", TOY_GRAPH, "--plugin", TOY_PLUGIN]
CLEAR = Security()


def toy_plan(settings=None, graph=TOY_GRAPH):
    with patch.dict(REGISTERED, _toy_stages()):
        return load_plan(graph, settings=settings)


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
    handset = Handset(plan, Server(url, security, timeout_s), **options)
    return list(handset.recognize(audio_input(samples, rate_hz)))


def utterances_sent(plan, samples):
    """The handset's messages for each utterance, each run with its `End`."""
    opened, runs = audio_input(samples), [[]]
    for message in opened.pipeline(plan, Roles(plan).handset_end).run(opened.messages):
        runs[-1].append(message)
        if isinstance(message, End):
            runs.append([])
    return runs[:-1]


def hello_of(plan):
    return Hello(WIRE_VERSION, terms_of(plan.format_of(Roles(plan).handset_end)))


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


@contextmanager
def switchboard(open_session, url=ANY_PORT, security=CLEAR, **limits):
    listener, stop = Listener(url, security), threading.Event()
    board = Switchboard(listener, Limits(**limits), open_session)

    def work():
        with closing(listener):
            board.run(stop)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        yield SimpleNamespace(url=listener.url, board=board, stop=stop, thread=thread)
    finally:
        stop.set()
        thread.join(PATIENCE_S)
        assert not thread.is_alive()


@contextmanager
def serving(plan, longest_s=60, drain_s=0, **options):
    recognizer = Recognizer(plan, longest_s)
    with switchboard(recognizer.open_session, drain_s=drain_s, **options) as server:
        server.counters = recognizer.counters
        yield server


@contextmanager
def relaying(plan, server_url, security=CLEAR, url=ANY_PORT):
    reports = []
    relay = Relay(Roles(plan), server_url, security, reports.append)
    with switchboard(relay.open_session, url, security, drain_s=0) as channel:
        channel.reports = reports
        yield channel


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
            self.socket.send_multipart(encode(message))

    def hear(self):
        while isinstance(message := decode(self.socket.recv_multipart()), Ping):
            pass
        return message

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.socket.close()


class Process:
    """A running command, whose lines can be waited for."""

    def __init__(self, *arguments, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.popen = subprocess.Popen([*THINWIRE, *map(str, arguments)], **pipes, **options)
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
