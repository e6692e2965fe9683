"""The C node in a process of its own, as a sender in the simulation of confirmed delivery."""

import math
import subprocess
from contextlib import contextmanager
from enum import IntEnum
from zlib import crc32

from thinwire.transports.confirmed.envelope import sender_key

Event = IntEnum(
    "Event", "SENT DELIVERED OUTBOX_FULL STATION_FULL SHUT_OUT UNREADABLE NOT_SAVED", start=0
)
Status = IntEnum(
    "Status", "OK BAD_ID NO_KEY BAD_MTU BAD_PARITY BAD_TIMING BAD_OUTBOX NO_CALLBACK", start=0
)
IDLE = (1 << 32) - 1
CONFIG = {
    "key": b"",
    "id": 7,
    "encrypt": False,
    "mtu": 51,
    "parity": 0,
    "one_way": False,
    "spreading_factor": 7,
    "bandwidth_hz": 0,
    "coding_rate": 0,
    "preamble_symbols": 0,
    "pace_bit_s": 0,
    "duty_cycle_permille": 0,
    "answer_delay_ms": 500,
    "outbox_bytes": 3000,
    "loads": True,
    "saves": True,
    "takes_replies": True,
    "other_cipher": False,
    "seed": 1,
}
"""In the order in which handset/tests/drive_node.c reads them."""


class Driver:
    """Calls handset/tests/drive_node.c."""

    def __init__(self, process):
        self._process = process

    def call(self, *words):
        """The result, and a name and some bytes for each callback."""
        self._process.stdin.write(" ".join(map(_spelt, words)) + "\n")
        self._process.stdin.flush()
        callbacks = []
        while True:
            name, _, value = self._process.stdout.readline().strip().partition(" ")
            assert name, "the program died"
            if name == "=":
                return int(value), callbacks
            callbacks.append((name, bytes.fromhex(value)))

    def init(self, slots=(b"", b""), **config):
        assert config.keys() <= CONFIG.keys()
        return Status(self.call("init", *(CONFIG | config).values(), *slots)[0])


def _spelt(word):
    if isinstance(word, bytes):
        return word.hex() or "-"
    return word if isinstance(word, str) else str(int(word))


@contextmanager
def driven(program):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(program, text=True, **pipes) as process:
        yield Driver(process)
    assert process.returncode == 0


def record(number, reply_number=0, reply_check=0, saves=1):
    """What a node stores. Records of this form must open for ever."""
    fields = saves.to_bytes(4), number.to_bytes(3), b"\0", reply_number.to_bytes(3), b"\0"
    body = b"\1\0\0\0" + b"".join(fields) + reply_check.to_bytes(4) + bytes(8)
    return body + crc32(body).to_bytes(4)


class Node:
    """A firmware round the node. Its counter of milliseconds wraps two seconds after each start.

    With `tears`, that share of its saves is cut short by a power failure.
    """

    def __init__(self, driver, run, slots=(b"", b""), tears=0.0, **config):
        self.driver, self.run, self.slots, self.tears = driver, run, list(slots), tears
        self.id, link, envelope = CONFIG["id"], run.link, run.envelope
        self.config = {
            "key": sender_key(envelope.key, self.id) if envelope.key else b"",
            "encrypt": envelope.encrypt,
            "mtu": link.mtu,
            "parity": link.parity,
            "one_way": link.one_way,
            "answer_delay_ms": 1000 * link.delay_s,
        } | config
        self.events, self.replies, self.saves, self.starts = [], [], 0, 0
        self.listens = False
        run.senders[self.id] = self
        self.start()

    def start(self):
        self.starts += 1
        self._started_s = self.due_at = self.run.now_s
        seed = self.run.random.getrandbits(32)
        assert self.driver.init(self.slots, seed=seed, **self.config) is Status.OK
        self.listen(self.listens)

    @property
    def waiting(self):
        return self.driver.call("waiting")[0]

    def listen(self, listens=True):
        self.listens = listens
        self._call("listen", listens)

    def speak(self, datagrams):
        for datagram in datagrams:
            self._call("speak", datagram)

    def receive(self, data, now_s):
        self._call("receive", data, self._clock_ms(now_s))

    def next_datagram(self, now_s):
        starts = self.starts
        wait_ms, datagram = self._call("poll", self._clock_ms(now_s))
        if starts == self.starts:
            self.due_at = math.inf if wait_ms == IDLE else now_s + wait_ms / 1000
        return datagram

    def _clock_ms(self, now_s):
        return (math.floor(1000 * (now_s - self._started_s) + 1e-3) - 2000) % (1 << 32)

    def _call(self, *words):
        (result, callbacks), datagram = self.driver.call(*words), None
        self.due_at = self.run.now_s
        for name, data in callbacks:
            if name == "transmit":
                datagram = data
            elif name == "event":
                self.events.append(Event(data[0]))
            elif name == "reply":
                self.replies.append(data.decode(errors="replace"))
            elif name.startswith("save") and not self._save(int(name[-1]), data):
                self.start()
                break
        return result, datagram

    def _save(self, slot, data):
        """A torn save has erased its slot, and has written any number of the bytes."""
        random = self.run.random
        torn = random.random() < self.tears
        self.slots[slot] = data[: random.randrange(33) if torn else 32].ljust(32, b"\xff")
        self.saves += 1
        return not torn
