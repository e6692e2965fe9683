"""A station on real sockets. The speech is digits, which are quick to recognise."""

import math
import time
from contextlib import ExitStack

import numpy as np
import pytest

from tests.support.network import ANY_PORT, ANY_UDP_PORT, datagrams_of, send, send_codes, until
from tests.support.sentences import RATE_HZ, demo_samples
from tests.support.speech import say
from tests.support.station import (
    Field,
    parts_of,
    plan_of,
    recognized,
    sealed,
    shared_recognizer,
    socket_to,
    station,
)
from thinwire.stages.errors import InputError, ModelError
from thinwire.stages.messages import NO_ENDING
from thinwire.station import audio, service
from thinwire.station.delivery import DeliveryStore
from thinwire.station.records import Kind
from thinwire.station.service import StationService
from thinwire.station.store import Store
from thinwire.transports.carriers.udp import Udp
from thinwire.transports.confirmed.envelope import NUMBERS
from thinwire.transports.confirmed.parts import text_of, utterance_of
from thinwire.transports.confirmed.payloads import State
from thinwire.transports.security import Security

KEY = bytes(range(16))
LONG = "one two three four five six"


def texts(entries):
    return [entry.text for entry in entries]


def send_all(carrier, datagrams):
    for datagram in datagrams:
        carrier.send(datagram)


def set_page_limit(running, pages):
    """SQLite never sets the limit below the file's present size."""
    with running.service.store.database.reading() as connection:
        connection.execute(f"PRAGMA max_page_count = {pages}")


def test_every_kind_of_sender_reaches_one_log_through_several_links(tmp_path):
    digits = plan_of("digits")
    with station(tmp_path, ANY_UDP_PORT, ANY_PORT) as base, socket_to(base.url) as carrier:
        Field(carrier, loss=0.3).send(parts_of("one two"), parts_of("one two"))
        assert texts(send_codes(digits, base.url, say("three"))) == ["three"]
        send_codes(digits, base.url, say("four"), one_way=True)
        recognized(base.store, 4)
        answers = send(digits, base.urls[1], say("five six", pause_s=2))
        entries = recognized(base.store, 6)
    assert texts(entries) == ["one two", "one two", "three", "four", "five", "six"]
    assert [entry.link for entry in entries] == [base.urls[0]] * 4 + [base.urls[1]] * 2
    assert (entries[0].sender, entries[0].codec, entries[0].playable) == ("7", "digits-1", False)
    assert [(entry.lost, entry.gaps) for entry in entries] == [(0, ())] * 6
    # The handset's times count from the start of its stream, and the entry's from its own.
    answer, entry = answers[1], entries[5]
    assert answer.start > 4 > entry.duration_s
    assert entry.words[0].start == pytest.approx(answer.words[0].start - answer.start, abs=0.01)


@pytest.mark.parametrize("graph", ["thesis", "gsm-bitstream"])
def test_a_shipped_codec_that_has_no_name_is_read_too(tmp_path, graph):
    with station(tmp_path, ANY_UDP_PORT, ANY_PORT) as base:
        answers = send_codes(plan_of(graph), base.url, say("seven"))
        answers += send(plan_of(graph), base.urls[1], say("seven"))
        assert texts(recognized(base.store, 2)) == texts(answers) == ["seven"] * 2


@pytest.mark.parametrize("confirmed", [True, False])
def test_late_parts_revise_an_entry_and_copies_add_none_even_after_a_restart(tmp_path, confirmed):
    def datagrams(digits, number):
        if confirmed:
            return sealed(7, number, parts_of(digits))
        return datagrams_of(plan_of("digits"), say(digits, pause_s=0.15))

    first = datagrams(LONG, 1)
    with ExitStack() as stack:
        with station(tmp_path, wait_s=0.3) as base:
            send_all(carrier := stack.enter_context(socket_to(base.url)), first[:2])
            (half,) = recognized(base.store, 1)
        assert (NO_ENDING in half.doubts, half.gaps[-1].end, half.lost >= 0.5) == (True, None, True)
        with station(tmp_path, base.url, wait_s=1) as base:
            send_all(carrier, [*first[2:], *first, *datagrams("nine", 2)])
            until(lambda: not any(entry.lost for entry in recognized(base.store, 2)))
            whole, nine = recognized(base.store, 2)
    assert (whole.id, whole.time, whole.revision > half.revision) == (half.id, half.time, True)
    assert (whole.text, whole.lost, whole.gaps, nine.text) == (LONG, 0, (), "nine")


def test_parts_that_a_crash_left_unread_become_an_entry_with_their_own_time(tmp_path):
    with Store(tmp_path, create=True) as store:
        memory = DeliveryStore(StationService(store, shared_recognizer()), "udp://old", wait_s=0)
        memory.keep(7, 1, dict(enumerate(parts_of("one two"))), whole=True)
        memory.keep(7, 2, {0: parts_of(LONG)[0]}, whole=False)
        memory.heard(7)
        (sender,) = store.senders()
    with station(tmp_path) as base:
        whole, cut = recognized(base.store, 2)
        assert base.store.senders() == [sender]
    assert (whole.text, whole.link, cut.doubts) == ("one two", "udp://old", (NO_ENDING,))
    assert whole.time <= cut.time <= sender.last_heard


def test_a_message_that_was_overtaken_is_listed_where_it_was_spoken(tmp_path):
    last = NUMBERS - 1
    sent = {"three": 1, "one": last, "two": 0, "four": last - 5000}
    with station(tmp_path) as base, socket_to(base.url) as carrier:
        for word, number in sent.items():
            send_all(carrier, sealed(7, number, parts_of(word)))
        assert texts(recognized(base.store, 4)) == ["one", "two", "three", "four"]


def test_a_message_from_a_restored_outbox_is_not_dated_before_old_ones(tmp_path):
    with station(tmp_path) as base, socket_to(base.url) as carrier:
        send_all(carrier, sealed(7, 300, parts_of("one")))
        recognized(base.store, 1)
        with base.store.database.writing() as connection:
            for table in ("messages", "entries"):
                connection.execute(f"UPDATE {table} SET time = time - 3600")
        restored_at = time.time()
        send_all(carrier, sealed(7, 101, parts_of("three")) + sealed(7, 100, parts_of("two")))
        entries = recognized(base.store, 3)
    assert texts(entries) == ["one", "two", "three"]
    assert entries[1].time > restored_at - 1


def test_a_reply_to_all_does_not_wait_for_a_one_way_sender_but_is_kept_for_it(tmp_path):
    with station(tmp_path) as base, socket_to(base.url) as carrier:
        send_all(carrier, sealed(8, 1, parts_of("one")))
        (seven := Field(carrier)).send(parts_of("two"))
        recognized(base.store, 2)
        assert base.store.add_reply(None, "Come home.").one_way == {"8"}
        seven.sender.listen(math.inf)
        seven.run_until(lambda: base.store.replies()[0].state == "delivered")
        assert base.store.replies()[0].states == {"7": "delivered", "8": "waiting"}
        assert base.store.add_reply("8", "You too.").state == "waiting"
        (eight := Field(carrier, sender=8)).sender.listen(math.inf)
        eight.run_until(lambda: len(eight.memory.replies) == 2)
        assert not any(sender.one_way for sender in base.store.senders())
    assert [*map(text_of, eight.memory.replies)] == ["Come home.", "You too."]


def test_a_station_without_a_key_names_the_key_when_a_sender_has_one(tmp_path, caplog):
    with station(tmp_path) as base, socket_to(base.url) as carrier:
        send_all(carrier, sealed(7, 1, parts_of("one"), key=KEY))
        until(lambda: "its sender has a --key and this server has none" in caplog.text)
        assert base.store.latest() == []


def test_replies_wait_for_their_sender_and_arrive_once(tmp_path):
    spoken = audio.bits_of(demo_samples(), RATE_HZ)
    with Store(tmp_path, create=True) as store:
        for content in ("Stay där", "x" * 500, b"no .tw file", spoken):
            store.add_reply("7", content)
        store.add_reply("8", "not for seven")
    with station(tmp_path, security=Security(shared=KEY)) as base, socket_to(base.url) as carrier:
        field = Field(carrier, key=KEY, loss=0.2, text_bytes=320, highest_codec=127)
        field.sender.listen(math.inf)
        field.run_until(lambda: base.store.replies()[1].state == "delivered")
        replies = base.store.replies()[::-1]
    states = [reply.state for reply in replies]
    assert states == ["delivered", "failed", "failed", "delivered", "waiting"]
    assert "at most 320 bytes" in replies[1].failures["7"]
    text, speech = field.memory.replies
    assert text_of(text) == "Stay där"
    readers = shared_recognizer().readers
    heard = utterance_of(None, 0, dict(enumerate(speech)), readers.codec_for)
    _, original = audio.open_bits(readers, spoken)
    assert np.array_equal(heard.codes, list(original.messages)[1].data)


def test_a_sender_that_is_shut_out_or_lacks_the_key_leaves_no_entry(tmp_path):
    keyed = Security(shared=KEY)
    with station(tmp_path, security=keyed) as base, socket_to(base.url) as carrier:
        base.store.shut_out("7")
        send_all(carrier, sealed(8, 1, parts_of("one"), key=bytes(16)))
        field = Field(carrier, key=KEY)
        field.sender.submit(parts_of("two"))
        field.run_until(lambda: field.sender.outcomes)
        assert (field.sender.outcomes[0].state, base.store.latest()) == (State.SHUT_OUT, [])
        base.store.shut_out("7", False)
        field.send()
        send_codes(plan_of("digits"), base.url, say("three"), keyed)
        assert texts(recognized(base.store, 2)) == ["two", "three"]


def test_a_first_format_sender_can_be_shut_out_and_is_no_id(tmp_path, monkeypatch, caplog):
    with station(tmp_path) as base:
        monkeypatch.setattr(Udp, "name_of", lambda carrier, peer: "7")
        send_codes(plan_of("digits"), base.url, say("one"))
        assert [(s.id, s.takes_replies) for s in base.store.senders()] == [("#7", False)]
        base.store.shut_out("#7")
        with pytest.raises(InputError, match="no result"):
            send_codes(plan_of("digits"), base.url, say("two"))
        assert "s: the station has shut this sender out" in caplog.text
        assert texts(base.store.entries()) == ["one"]


def test_a_full_disk_refuses_every_kind_of_sender_and_loses_nothing(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(service, "_LOOK_FOR_WORK_S", 0.2)
    digits = plan_of("digits")
    with station(tmp_path, ANY_UDP_PORT, ANY_PORT) as base, socket_to(base.url) as carrier:
        set_page_limit(base, 1)
        field, count = Field(carrier), 0
        while State.FULL not in [outcome.state for outcome in field.sender.outcomes]:
            field.sender.outcomes.clear()
            field.sender.submit(parts_of(LONG))
            field.run_until(lambda: field.sender.outcomes)
            count += 1
        # A page may still have room for an entry or two.
        with pytest.raises(InputError, match="no result"):
            for _ in range(100):
                send_codes(digits, base.url, say(LONG, pause_s=0.15))
        assert "s: the station's disk is full" in caplog.text
        with pytest.raises(InputError, match="the station's disk is full"):
            for _ in range(100):
                send(digits, base.urls[1], say(LONG, pause_s=0.15))
        assert "station.sqlite: the disk is full" in caplog.text
        set_page_limit(base, 1_000_000)
        field.send()
        until(lambda: len(base.store.latest(1000, sender="7", search="six")) >= count)
        assert texts(base.store.entries(sender="7")) == [LONG] * count


def test_bits_that_could_not_be_recognised_are_tried_again_at_the_next_start(tmp_path):
    class Broken:
        readers = shared_recognizer().readers

        def read(self, bits, jargon, doubts):
            raise ModelError(f"no model for {jargon}")

    with station(tmp_path, recognizer=Broken()) as base, socket_to(base.url) as carrier:
        base.store.set_jargon(["belay"])
        base.store.set_alert_words(["nine"])
        Field(carrier).send(parts_of("nine"))
        (failed,) = until(lambda: [e for e in base.store.entries() if e.kind is Kind.FAILED])
        assert failed.failure == "no model for ['belay']"
    with station(tmp_path) as base:
        (entry,) = recognized(base.store, 1)
    assert (entry.id, entry.text, entry.failure, entry.alerting) == (failed.id, "nine", "", True)
