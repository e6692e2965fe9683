"""A server whose last stage is slow. It is held up for exactly as long as each test wants."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from tests.support.network import (
    Peer,
    alone,
    hello_of,
    relaying,
    send,
    serving,
    slow_plan,
    toy_plan,
    until,
    utterances_sent,
)
from tests.support.speech import say
from thinwire.graphs.live.worker import Worker
from thinwire.stages.errors import InputError

SPEECH = say("four two seven")


def test_packets_are_read_and_senders_keep_waiting_while_a_slow_stage_runs(tmp_path, caplog):
    gate = tmp_path / "gate"
    plan = toy_plan()
    with (
        serving(slow_plan(gate), idle_s=2.5) as server,
        relaying(plan, server.url) as channel,
        ThreadPoolExecutor() as pool,
    ):
        urls = [server.url, server.url, channel.url]
        handsets = [pool.submit(send, plan, url, SPEECH, timeout_s=3) for url in urls]
        try:
            until(lambda: len(server.service.worker) == 3)
            assert server.counters.packets == 3 * (len(utterances_sent(plan, SPEECH)[0]) - 1)
            time.sleep(3.5)  # This is longer than the handsets' time-out and the idle limit.
        finally:
            gate.touch()
        assert [handset.result() for handset in handsets] == [alone(plan, SPEECH)] * 3
        assert server.state.admitted == 3
    assert caplog.text.count("the server is behind") == 1


def test_the_queue_forgets_a_handset_that_has_gone(tmp_path):
    gate = tmp_path / "gate"
    plan = toy_plan()
    first = utterances_sent(plan, SPEECH)[0]
    with serving(slow_plan(gate)) as server, Peer(server.url, hello_of(plan)) as staying:
        try:
            staying.say(*first)
            until(lambda: len(server.service.worker) == 1)
            with Peer(server.url, hello_of(plan)) as leaving:
                leaving.say(*first)
                until(lambda: len(server.service.worker) == 2)
            until(lambda: len(server.service.worker) == 1)
        finally:
            gate.touch()
        assert staying.hear() == alone(plan, SPEECH)[0]


def test_a_slow_graph_gives_guesses_and_faults_as_a_quick_one_does(tmp_path):
    gate = tmp_path / "gate"
    gate.touch()
    plan = toy_plan()
    with serving(slow_plan(gate, {"toy_recognizer.fail_after": 60})) as server:
        assert send(plan, server.url, SPEECH, partials=True) == alone(plan, SPEECH, partials=True)
        with pytest.raises(InputError, match="stage 'toy_recognizer' failed"):
            send(toy_plan({"endpointer.pause_ms": 5000}), server.url, SPEECH)


def test_one_sender_cannot_keep_the_others_out_and_the_queue_still_has_a_limit():
    def fill(sender):
        count = 0
        while worker.has_room_for(sender, 6):
            worker.submit(sender, lambda: None, lambda _: None)
            count += 1
        return count

    with closing(Worker()) as worker:
        assert [fill(sender) for sender in "abcde"] == [6, 3, 2, 1, 0]
        until(lambda: worker.collect() or not len(worker))
        assert [fill(sender) for sender in "ea"] == [6, 3]
