"""Turns and timers, with no socket and no sleep. The recogniser's tests cover the rest."""

from tests.support.network import Bench
from thinwire.stages.messages import Format, Packet
from thinwire.transports.session.server import Session
from thinwire.transports.session.states import Event
from thinwire.transports.session.wire import WIRE_VERSION, Goodbye, Hello, Ping, Welcome, decode

HELLO = Hello(WIRE_VERSION, {})


def bench_with(turns, **limits):
    """Each session has endless work after a packet, but the one called modest has one turn's."""

    class Busy(Session):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.welcome(Format("packets", 1), Welcome())

        def take(self, messages):
            if messages:
                self.advance(Event.MESSAGES_CAME)
                self.wake_at(0)

        def work(self):
            turns.append(self.peer)
            bench.now += 0.003
            if self.peer != "modest":
                self.wake_at(0)

    bench = Bench(Busy, **limits)
    return bench


def test_a_handset_that_has_asked_little_goes_next_and_none_is_starved():
    turns = []
    bench = bench_with(turns)
    bench.say("modest", HELLO)
    for peer in range(8):
        bench.say(peer, HELLO, Packet(b"work"))
    for _ in range(24):
        bench.server.step()
    assert sorted(turns) == sorted([*range(8)] * 3)
    bench.say("modest", Packet(b"work"))
    bench.server.step()
    assert turns[24:] == ["modest"]


def heard_over(bench, seconds):
    """(whole seconds from now, message) for each reply."""
    heard, began = [], bench.now
    bench.replies()
    while bench.now < began + seconds:
        bench.now += 0.125
        bench.server.step()
        heard += [(int(bench.now - began), decode(data)) for _, data in bench.server.outbox]
        bench.server.outbox.clear()
    return heard


def test_a_silent_handset_is_pinged_ever_more_rarely_and_then_dropped():
    bench = bench_with([], idle_s=12)
    bench.say("a", HELLO)
    goodbye = Goodbye("the handset was silent for 12 s", retry=True)
    assert heard_over(bench, 20) == [*((s, Ping()) for s in (1, 2, 4, 9)), (12, goodbye)]


def test_a_handset_that_is_being_worked_for_is_told_so_and_is_never_idle():
    bench = bench_with([], idle_s=2)
    bench.say("a", HELLO, Packet(b"work"))
    assert heard_over(bench, 5.5) == [(second, Ping(busy=True)) for second in (1, 2, 3, 4, 5)]


def test_an_event_that_its_state_does_not_allow_ends_that_session_and_no_other():
    bench = bench_with([])
    bench.say("a", HELLO)
    bench.say("b", HELLO)
    session = bench.server.sessions["a"]
    session.take = lambda messages: session.advance(Event.JOB_DONE)
    bench.say("a", Packet(b"work"))
    assert "JOB_DONE cannot happen to a session that is IDLE" in bench.replies()[-1].reason
    assert list(bench.server.sessions) == ["b"]
