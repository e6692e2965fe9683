"""A server, a channel and handsets over UDP on loopback."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import thinwire
from tests.support.network import (
    ANY_UDP_PORT,
    datagrams_of,
    metrics_of,
    running,
    send_codes,
    serving_datagrams,
    slow_plan,
    toy_plan,
    until,
    words_of_codes,
)
from tests.support.speech import say
from thinwire.graphs.live.relay import Relay
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.errors import InputError
from thinwire.transports.endpoints import Remote
from thinwire.transports.security import Security

SPEECH = say("four two seven")


def texts(results):
    return [result.text for result in results]


def throw(url, datagrams):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for data in datagrams:
            sender.sendto(data, ("127.0.0.1", int(url.rpartition(":")[2])))


def test_one_server_takes_every_rate_at_once_and_keeps_files_that_say_the_same(tmp_path):
    plans = [load_plan().at_bit_rate(rate) for rate in (200, 400, 1600)]
    with serving_datagrams(load_plan(), folder=tmp_path) as server, ThreadPoolExecutor() as pool:
        for heard in pool.map(lambda plan: send_codes(plan, server.url, SPEECH), plans):
            assert texts(heard) == ["four", "two", "seven"]
    assert len({result.sender for result in server.shown}) == 3
    assert sorted(server.files) == sorted(tmp_path.iterdir())
    graph = thinwire.load()
    assert [graph.recognize(file)[0].text for file in server.files] == texts(server.shown)


def test_a_sender_of_another_codec_is_told_so_by_name(caplog):
    with serving_datagrams(toy_plan()) as server, pytest.raises(InputError, match="3 utterances"):
        send_codes(load_plan(), server.url, SPEECH)
    assert [line.endswith(", not digits-1") for line in caplog.messages] == [True] * 4


def test_a_wrong_key_is_counted_and_the_right_one_is_answered():
    plan, keyed = toy_plan(), Security(shared=bytes(16), encrypt=True)
    with serving_datagrams(plan, security=keyed) as server:
        throw(server.url, unkeyed := datagrams_of(plan, say("one"), mtu=200))
        assert texts(send_codes(plan, server.url, SPEECH, keyed)) == words_of_codes(plan, SPEECH)
        assert metrics_of(server)["thinwire_messages_dropped_total", "key"] == len(unkeyed)
    assert len(server.shown) == 3


def test_a_slow_stage_stalls_no_datagrams_and_its_queue_has_a_limit(tmp_path, caplog):
    plan, gate = toy_plan(), tmp_path / "gate"
    with serving_datagrams(slow_plan(gate), handsets=4) as server, ThreadPoolExecutor() as pool:
        try:
            handset = pool.submit(send_codes, plan, server.url, SPEECH)
            until(lambda: len(server.state.unanswered) == 3)
            throw(server.url, datagrams_of(plan, SPEECH))
            # The queue is full after one of these, but this sender's even share is two.
            until(lambda: server.counters.refused_utterances == 1)
            assert metrics_of(server)["thinwire_utterances_queued",] == 5
        finally:
            gate.touch()
        assert texts(handset.result()) == words_of_codes(plan, SPEECH)
    assert caplog.text.count("the server's queue is full") == 1


def test_a_stage_that_raises_costs_only_that_utterance(caplog):
    plan = toy_plan()
    with serving_datagrams(toy_plan({"toy_recognizer.fail_after": 60})) as server:
        with pytest.raises(InputError):
            send_codes(toy_plan({"endpointer.pause_ms": 5000}), server.url, SPEECH)
        assert texts(send_codes(plan, server.url, SPEECH)) == words_of_codes(plan, SPEECH)
    assert caplog.text.count("stage 'toy_recognizer' failed") == 2


def test_a_channel_loses_delays_copies_and_reorders_datagrams():
    plan, reports = toy_plan(), []
    damage = {"delay_ms": 300, "jitter_ms": 50, "duplicate": 0.6, "reorder": 0.3}
    unruly = toy_plan({f"channel.{name}": value for name, value in damage.items()})
    with serving_datagrams(plan, wait_s=2) as server:
        relay = Relay(unruly, Remote(server.url), reports.append)
        with running(relay, ANY_UDP_PORT) as channel:
            began = time.monotonic()
            heard = send_codes(plan, channel.url, SPEECH, mtu=11)
            assert time.monotonic() - began >= 0.3  # No load can break a lower bound.
        assert texts(heard) == words_of_codes(plan, SPEECH)
        assert "duplicated" in reports[0] and "reordered" in reports[0]

        relay = Relay(toy_plan({"channel.loss": 0.3}), Remote(server.url), reports.append)
        with running(relay, ANY_UDP_PORT) as channel:
            heard = send_codes(plan, channel.url, SPEECH, mtu=11)
        assert len(heard) == 3 and 0.1 < max(result.lost for result in heard) < 0.8
