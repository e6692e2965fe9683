"""Whose turn it is. The rest of the switchboard is tested through the server."""

import math
import time
from contextlib import ExitStack

from tests.support.network import Peer, switchboard, until
from thinwire.stages.messages import Packet
from thinwire.transports.wire import WIRE_VERSION, Answered, Hello, Welcome


class Worker:
    """A session that has one turn's work after a modest packet, and endless work after another."""

    finished = full = busy = False
    due_at = math.inf

    def __init__(self, name, reply, events):
        self._name, self._reply, self._events = name, reply, events
        reply([Welcome()])

    def take(self, messages):
        if messages:
            self._events.append(f"{self._name} asks")
            self.due_at = 0.0

    def interests(self):
        return ()

    def wake(self):
        self._events.append(self._name)
        time.sleep(0.003)  # the work
        if self._name == "modest":
            self.due_at = math.inf
            self._reply([Answered()])

    def close(self, goodbye):
        pass


def test_a_handset_that_has_asked_little_goes_next_and_none_is_starved():
    events, greedy = [], [f"greedy {number}" for number in range(8)]
    with (
        switchboard(lambda hello, reply: Worker(hello.name, reply, events), drain_s=0) as server,
        ExitStack() as stack,
    ):
        modest, *others = (
            stack.enter_context(Peer(server.url, Hello(WIRE_VERSION, {}, name=name)))
            for name in ["modest", *greedy]
        )
        for peer in others:
            peer.say(Packet(b"work"))
        until(lambda: all(events.count(name) >= 3 for name in greedy))
        modest.say(Packet(b"work"))
        assert modest.hear() == Answered()
    assert events[events.index("modest asks") + 1] == "modest"
