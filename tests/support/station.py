"""Entries for a station's store, a station on a thread, and senders for it."""

import threading
import time
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import cache
from random import Random
from types import SimpleNamespace

from tests.support.network import ANY_UDP_PORT, CLEAR, PATIENCE_S, audio_input, until
from tests.support.speech import say
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.messages import Block, Result, Word, join_blocks
from thinwire.station.links import station_protocol_for
from thinwire.station.recognition import Recognizer
from thinwire.station.records import Recording
from thinwire.station.service import StationService
from thinwire.station.store import Store
from thinwire.transports.carriers import carrier_for
from thinwire.transports.confirmed.envelope import UP, Envelope
from thinwire.transports.confirmed.link import Link
from thinwire.transports.confirmed.memory import SenderMemory
from thinwire.transports.confirmed.parts import Speech, cut_speech
from thinwire.transports.confirmed.payloads import Part, write
from thinwire.transports.confirmed.sender import Sender
from thinwire.transports.waiting import wait_for


def recording(identity, sender="7", time=1.0):
    return Recording(identity, sender, "udp://127.0.0.1:1", time, "voice-1", b"bits", 2.0)


def result_of(text):
    words = tuple(Word(word, at, at + 0.5, 0.9) for at, word in enumerate(text.split()))
    return Result(words, 0.0, len(words), 0.9)


def add(store, text, sender="7", time=1.0):
    entry_id = store.keep(recording(f"{text} {sender} {time}", sender, time))
    store.set_result(entry_id, result_of(text))
    store.note_listening(sender)
    return entry_id


plan_of = cache(load_plan)
shared_recognizer = cache(Recognizer)


@contextmanager
def station(folder, *urls, security=CLEAR, wait_s=PATIENCE_S, recognizer=None):
    """A station on a thread. `store` is the test's own connection to its database."""
    urls = urls or [ANY_UDP_PORT]
    protocols = [station_protocol_for(url, security, wait_s=wait_s) for url in urls]
    stop, ready = threading.Event(), Future()

    def work():
        try:
            with service.listening(*protocols) as loop:
                ready.set_result(None)
                service.run(loop, stop)
        except Exception as error:
            ready.done() or ready.set_exception(error)
            raise

    with Store(folder, create=True) as own, Store(folder) as store:
        service = StationService(own, recognizer or shared_recognizer())
        (thread := threading.Thread(target=work, daemon=True)).start()
        try:
            ready.result(PATIENCE_S)
            urls = [protocol.carrier.url for protocol in protocols]
            yield SimpleNamespace(url=urls[0], urls=urls, store=store, service=service)
        finally:
            stop.set()
            thread.join(PATIENCE_S)
            assert not thread.is_alive()


def recognized(store, count):
    """The entries, once there are so many and all have their text."""

    def look():
        entries = list(store.entries())
        return len(entries) >= count and not any(e.needs_recognition for e in entries) and entries

    return until(look)


@cache
def parts_of(digits, graph="digits"):
    """One message of confirmed delivery."""
    plan, opened = plan_of(graph), audio_input(say(digits, pause_s=0.15))
    codes = opened.pipeline(plan, plan.encoder).run(opened.messages)
    block = join_blocks([message for message in codes if isinstance(message, Block)])
    (parts,) = cut_speech(Speech(plan.codec, plan.bit_rate, block), 41)
    return parts


def sealed(sender, number, parts, key=None):
    """The datagrams of a sender that asks for no answer."""
    return [Envelope(key).seal(UP, sender, number, write(Part(part), False)) for part in parts]


@contextmanager
def socket_to(url):
    """A carrier that sends just what a test tells it to."""
    with closing(carrier_for(url, CLEAR)) as carrier:
        carrier.connect()
        yield carrier


class Field:
    """The protocol's own sender, on a link that loses and copies datagrams both ways."""

    def __init__(self, carrier, sender=7, key=None, loss=0.0, **options):
        self.carrier, self.memory, self._loss = carrier, SenderMemory(), loss
        self._random = Random(sender)
        link = Link(51, lambda size_bytes: 0.001, delay_s=0.03)
        self.sender = Sender(
            sender, self.memory, link, Envelope(key), self._random, time.monotonic(), **options
        )

    def run_until(self, condition):
        sender, deadline = self.sender, time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            while data := sender.next_datagram(time.monotonic()):
                for _ in range(self._copies()):
                    self.carrier.send(data)
            wait_for([self.carrier], min(sender.due_at - time.monotonic(), 0.02))
            for _, data in self.carrier.receive():
                for _ in range(self._copies()):
                    sender.receive(data, time.monotonic())

    def send(self, *messages):
        """Send until the station has acknowledged all."""
        for parts in messages:
            self.sender.submit(parts)
        self.run_until(lambda: not self.sender.messages)

    def _copies(self):
        draw = self._random.random()
        return 0 if draw < self._loss else 2 if draw < 1.3 * self._loss else 1
