"""A handset whose server comes late, goes away, or misbehaves."""

import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count, repeat
from types import SimpleNamespace

import pytest

from tests.support.network import (
    PATIENCE_S,
    Microphone,
    alone,
    audio_input,
    listening,
    send,
    serving,
    toy_plan,
    until,
    unused_url,
)
from tests.support.speech import say
from thinwire.graphs.live.handset import Handset
from thinwire.stages.errors import InputError, LinkError
from thinwire.stages.messages import End
from thinwire.transports.endpoints import Remote
from thinwire.transports.session.wire import Answered, Goodbye, Welcome, decode, encode

SPEECH = say("four two seven")


@pytest.fixture
def plan():
    return toy_plan()


@pytest.fixture
def pool():
    with ThreadPoolExecutor() as threads:
        yield threads


def accept(listener, utterances):
    """Play the server: welcome a handset, and take so many utterances from it."""
    ((peer, _),) = until(listener.receive)
    tell(listener, peer, Welcome())
    while utterances > 0:
        utterances -= sum(isinstance(decode(data), End) for _, data in until(listener.receive))
    return peer


def tell(listener, peer, *messages):
    for message in messages:
        listener.send(encode(message), peer)


def test_the_handset_may_start_first(plan, pool, caplog):
    url = unused_url()
    handset = pool.submit(send, plan, url, SPEECH)
    until(lambda: f"waiting up to {PATIENCE_S} s for {url}" in caplog.text)
    with serving(plan, url=url):
        assert handset.result() == alone(plan, SPEECH)


def test_with_no_server_it_gives_up_and_says_after_how_long(plan):
    with pytest.raises(LinkError, match=r"no answer from tcp://127.0.0.1:\d+ in 0.3 s$"):
        send(plan, unused_url(), SPEECH, timeout_s=0.3)


def test_a_restart_in_mid_utterance_costs_nothing(plan, pool):
    microphone, cut = Microphone(), round(8000 * (alone(plan, SPEECH)[1].end - 0.2))
    with serving(plan) as first:
        handset = pool.submit(send, plan, first.url, microphone)
        microphone.play(SPEECH[:cut])
        until(lambda: sum(first.counters.latency_counts))
    microphone.play(SPEECH[cut:])
    microphone.end()
    with serving(plan, url=first.url) as second:
        assert handset.result() == alone(plan, SPEECH)
    assert sum(second.counters.latency_counts) == 2


def test_a_result_whose_acknowledgement_was_lost_is_not_given_twice(plan, pool):
    expected = alone(plan, SPEECH)
    with listening() as dying:
        handset = pool.submit(send, plan, dying.url, SPEECH)
        tell(dying, accept(dying, 3), expected[0], Answered(), expected[1])
    with serving(plan, url=dying.url):
        assert handset.result() == expected


def test_a_handset_dropped_as_idle_comes_back_when_it_has_something_to_say(plan, pool):
    microphone = Microphone()
    with serving(plan, idle_s=0.5) as server:
        handset = pool.submit(send, plan, server.url, microphone)
        until(lambda: server.state.endings["idle"])
        microphone.play(SPEECH)
        microphone.end()
        assert handset.result() == alone(plan, SPEECH)


def test_a_server_that_hangs_is_given_up_on_with_a_count_of_what_is_owed(plan, pool, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 1.0)
    monkeypatch.setattr("thinwire.transports.endpoints.time", clock)
    with listening() as hung:
        handset = pool.submit(send, plan, hung.url, SPEECH, timeout_s=3)
        accept(hung, 3)
        clock.monotonic = count(2.0).__next__
        with pytest.raises(LinkError, match="speech has 3 utterances with no result"):
            handset.result()


def test_a_servers_words_cannot_steer_the_terminal(plan, pool):
    with listening() as server:
        handset = pool.submit(send, plan, server.url, SPEECH)
        tell(server, accept(server, 1), Goodbye("a\x1b[2J\nb"))
        with pytest.raises(InputError, match=r"a\?\[2J\?b"):
            handset.result()


def test_an_utterance_that_the_link_loses_whole_is_reported(plan, caplog):
    with serving(toy_plan({"channel.loss": 1})) as server:
        assert send(plan, server.url, SPEECH) == []
    assert caplog.text.count("the link lost it") == 3


def test_words_before_a_fault_in_the_input_are_kept(plan):
    def damaged():
        yield SPEECH
        raise InputError("cut short")

    results = []
    with serving(plan) as server, pytest.raises(InputError, match="cut short"):
        for result in Handset(plan, Remote(server.url)).recognize(audio_input(damaged())):
            results.append(result)
    assert results == alone(plan, SPEECH)


def test_in_real_time_a_word_comes_while_audio_still_flows_and_stopping_drains(plan):
    stop, word = threading.Event(), say("one", pause_s=0.5)
    with serving(plan) as server:
        handset = Handset(plan, Remote(server.url), stop, realtime=True)
        results = handset.recognize(audio_input(repeat(word)))
        assert next(results) == alone(plan, word)[0]
        stop.set()
        assert all(result.final for result in results)
        until(lambda: server.state.endings["finished"])


def test_a_setting_for_the_servers_part_is_pointed_out(caplog):
    Handset(toy_plan({"depacketizer.buffer_ms": 0, "channel.loss": 0.1}), Remote(unused_url()))
    assert caplog.messages == [
        "--set depacketizer.buffer_ms does nothing here, as the server runs that stage"
    ]


def test_an_utterance_too_long_to_keep_is_not_resent_in_part(plan, pool, monkeypatch):
    monkeypatch.setattr("thinwire.transports.session.client._MAX_KEPT_BYTES", 200)
    microphone = Microphone()
    microphone.play(SPEECH[: round(8000 * (alone(plan, SPEECH)[0].end - 0.2))])
    with serving(plan) as server:
        handset = pool.submit(send, plan, server.url, microphone, partials=True)
        until(lambda: server.counters.packets > 1)
    assert "too long to resend" in str(handset.exception())
    microphone.end()


def test_an_answer_comes_while_the_input_stays_open_and_silent(plan):
    microphone, word = Microphone(), say("one")
    microphone.play(word)
    with serving(plan) as server:
        results = Handset(plan, Remote(server.url)).recognize(audio_input(microphone))
        assert next(results) == alone(plan, word)[0]
        microphone.end()
        assert list(results) == []


def test_an_input_that_stops_in_mid_word_is_answered_by_the_servers_timer(plan):
    microphone, expected = Microphone(), alone(plan, SPEECH)
    microphone.play(SPEECH[: round(8000 * (expected[0].end - 0.2))])
    with serving(plan, wait_s=0.3) as server:
        results = Handset(plan, Remote(server.url)).recognize(audio_input(microphone))
        assert next(results).start == expected[0].start
        microphone.end()
        list(results)
