"""What the station does when it must refuse, wait, or withstand a flood."""

import math
import tracemalloc
from dataclasses import replace
from random import Random

import pytest

from tests.support.confirmed import LORA, arrived, message, settle, simulation, speech
from tests.support.datagrams import codec_with, codes_of, datagrams_of
from thinwire.stages.errors import LinkError
from thinwire.stages.messages import Block
from thinwire.transports.confirmed import payloads
from thinwire.transports.confirmed.envelope import DOWN, UP
from thinwire.transports.confirmed.memory import StationMemory
from thinwire.transports.confirmed.parts import Speech, cut_speech, text_of, utterance_of
from thinwire.transports.confirmed.payloads import Fetch, Held, Part, Piece, State
from thinwire.transports.confirmed.station import StoreFailed


def say(run, payload, flag=False, sender=7, number=1):
    data = run.envelope.seal(UP, sender, number, payloads.write(payload, flag))
    return run.station.receive(sender, data, run.now_s)


def fail(*arguments):
    raise StoreFailed


def test_a_full_disk_is_named_and_the_message_comes_once_there_is_room(monkeypatch, caplog):
    sender = (run := simulation()).start_sender(7)
    with monkeypatch.context() as full:
        full.setattr(run.store, "keep", fail)
        sender.submit(message())
        run.run(600)
    assert {outcome.state for outcome in sender.outcomes} == {State.FULL} and len(run.sent) < 200
    assert caplog.text.count("the disk may be full") == 1 and run.stores[7].outbox
    settle(run)
    assert arrived(run, 7) == [message()]


def test_an_id_that_is_shut_out_is_told_so_and_gets_no_reply():
    run = simulation()
    run.store.shut_out.add(7)
    run.store.queue_reply(7, "secret")
    run.start_sender(7).listen(math.inf)
    run.run(10)
    run.senders[7].submit(message())
    run.start_sender(8).submit(message())
    run.run(60)
    outcomes = {(bool(sent), state) for sent, state in run.senders[7].outcomes}
    assert outcomes == {(False, State.SHUT_OUT), (True, State.SHUT_OUT)}
    assert [sender for sender, _ in run.store.messages] == [8] and not run.store.offers


def test_a_codec_that_is_not_read_is_refused_and_holds_up_nothing():
    sender = (run := simulation()).start_sender(7)
    (foreign,) = cut_speech(Speech(codec_with((8, 8)), 400, Block(codes_of(50))), 41)
    sender.submit(foreign)
    sender.submit(message())
    run.run(60)
    assert [outcome.state for outcome in sender.outcomes] == [State.UNREADABLE, State.WHOLE]
    assert [parts for _, parts in run.stores[7].outbox] == [foreign]


def test_a_reply_that_a_sender_cannot_take_is_given_up_with_the_reason():
    run = simulation()
    for content in speech(), "x" * 9000, "x" * 5000, "short":
        run.store.queue_reply(7, content)
    run.start_sender(7).listen(math.inf)
    settle(run)
    assert list(run.store.fates.values()) == [
        "the sender cannot play speech in the codec test",
        "the sender takes at most 8,160 bytes of text",
        "the text is empty, or too long for this link",
        "delivered",
    ]


def test_an_unfinished_message_settles_and_does_so_again_when_the_rest_comes():
    run, parts = simulation(), message()
    for part in parts[:3]:
        say(run, Part(part))
    run.run(run.wait_s - 1)
    assert not run.store.settlings
    run.run(2)
    assert utterance_of(7, 1, run.store.parts_of(7, 1), run.find_codec).lost > 0.5
    for part in parts * 2:
        say(run, Part(part))
    run.run(600)
    assert run.store.settlings == [(7, 1)] * 2 and arrived(run, 7) == [parts] and not run.sent


def test_a_one_way_sender_that_repeats_a_number_is_not_ignored_in_silence(caplog):
    run = simulation()
    for part in (*message(), *message(seed=1)):
        say(run, Part(part))
    assert arrived(run, 7) == [message()] and "has probably lost its counter" in caplog.text


@pytest.mark.parametrize(("listen_s", "sent_parts"), [(0, 0), (15, 0), (30, 3)])
def test_a_reply_goes_out_only_while_its_sender_listens(listen_s, sent_parts):
    run = simulation()
    say(run, Fetch(51, listen_s, 256, 0, Held()))
    run.run(20)
    run.store.queue_reply(7, "x" * 100)
    run.run(600)
    assert len(run.sent) == sent_parts and all(sent.end_s < listen_s for sent in run.sent)


def test_a_sender_that_does_not_listen_gets_one_datagram_that_fits_its_mtu():
    run = simulation()
    run.store.queue_reply(7, "x" * 100)
    say(run, Fetch(30, 0, 256, 0, Held()))
    run.run(600)
    assert [len(sent.data) for sent in run.sent] == [30]


def test_an_answer_that_the_duty_cycle_would_make_late_is_dropped():
    run = simulation(link=replace(LORA, duty_cycle=0.01))
    for sender in 7, 8:
        say(run, Part(message(5)[0]), True, sender)
    run.run(600)
    assert [sent.destination for sent in run.sent] == [7] and len(run.store.completed) == 2


def test_the_first_format_is_left_to_its_own_server():
    run = simulation()
    assert not any(run.station.receive(7, data, 0) for data in [b"", *datagrams_of(codes_of(99))])


@pytest.mark.parametrize("settings", [{"mtu": 21}, {"mtu": 24, "parity": 2}, {"parity": 128}])
def test_a_link_that_cannot_work_is_refused(settings):
    with pytest.raises(LinkError, match=r"at least 2[25]|at most 127"):
        replace(LORA, **settings)


def test_random_payloads_in_sound_envelopes_harm_neither_end():
    run, random = simulation(), Random(0)
    sender = run.start_sender(7)
    sender.submit(message())
    run.store.queue_reply(7, "hello")
    for _ in range(4000):
        kind = random.choice([0, 1, 1, 2, 3, 4, 5, 0x80, 0x81, 0x82])
        head = [random.choice([0, 0, 0x80, 0x80, 1, 0x81, 0xFF]), kind]
        rest = (random.choice([0, 1, 2, 0x81, 0xFF, random.randrange(256)]) for _ in range(40))
        payload = bytes([*head, *rest])[: random.randrange(5, 40)]
        run.station.receive(7, run.envelope.seal(UP, 8, random.randrange(40), payload), run.now_s)
        sender.receive(run.envelope.seal(DOWN, 7, run.stores[7].saved[1], payload), run.now_s)
        run.run(0.01)
    for (_, number), parts in run.store.messages.items():
        utterance_of(8, number, parts, run.find_codec)
    for parts in run.stores[7].replies:
        text_of(parts)
    sender.listen(math.inf)
    settle(run)
    assert arrived(run, 7) == [message()] and text_of(run.stores[7].replies[-1]) == "hello"


def test_a_flood_from_many_ids_takes_a_bounded_memory():
    class Forgetful(StationMemory):
        def keep(self, *arguments): ...
        def settled(self, *arguments): ...

    def flood(senders):
        for sender in senders:
            say(run, Part(part), True, sender)
            say(run, Piece(1, 900, False, bytes(20)), False, sender)
            say(run, Fetch(51, 255, 256, 0, Held()), True, sender)
        return tracemalloc.get_traced_memory()[0]

    run, part = simulation(store=Forgetful()), message()[0]
    tracemalloc.start()
    try:
        full_bytes, later_bytes = flood(range(1, 4200)), flood(range(4200, 7000))
    finally:
        tracemalloc.stop()
    assert later_bytes < 1.15 * full_bytes < 6e6
