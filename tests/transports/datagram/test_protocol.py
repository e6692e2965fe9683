"""A client and a server joined by hand, with no socket and no sleep."""

import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thinwire.graphs.runtime.load import shipped_codec_for
from thinwire.stages.errors import InputError, LinkError
from thinwire.stages.messages import Block, End, EndOfStream, Start
from thinwire.transports.carriers import carrier_for
from thinwire.transports.datagram.client import DatagramClient
from thinwire.transports.datagram.replies import Kind, Reply, ReplyReader
from thinwire.transports.datagram.server import DatagramServer
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.limits import Limits
from thinwire.transports.security import Security

UDP, BARE = "udp://127.0.0.1:9", "serial:///dev/null"
CODES = np.random.default_rng(0).integers(0, 256, (100, 2))


class Link:
    """A server that keeps what it is given in `taken`, and makes clients for itself."""

    codec_for = staticmethod(shipped_codec_for)

    def __init__(self, url=UDP, key=None, **settings):
        self.now, self.taken = 0.0, []
        self.carrier, self.settings = (
            carrier_for(url, Security(shared=key)),
            LinkSettings(**settings),
        )
        limits = Limits(wait_s=self.carrier.wait_s)
        self.server = DatagramServer(self, self.carrier, self.settings, limits, lambda: self.now)

    def refusal(self, datagram):
        return ""

    def take(self, server, utterance):
        self.taken.append(utterance)

    def client(self, *utterances):
        client = DatagramClient(shipped_codec_for(0x81), 400, self.carrier, self.settings, 30)
        for number, codes in enumerate(utterances):
            client.send([Start(10 * number), Block(codes), End(10 * number + 4)])
        client.send([EndOfStream()])
        return client

    def transmit(self, client):
        """(time, bytes) for all that the client will send, with the clock moved on to match."""
        sent = []
        while client.due_at < np.inf:
            self.now = max(self.now, client.due_at)
            sent.append((self.now, client.next_datagram(self.now)))
        return sent

    def deliver(self, client):
        self.server.receive([("peer", data) for _, data in self.transmit(client)])

    def reply(self, *clients):
        """Pass the server's replies to every client, and give the first one's results."""
        replies, self.server.outbox = self.server.outbox, []
        for client in clients:
            for _, data in replies:
                client.receive(data, self.now)
        return list(clients[0].step(self.now))


@given(
    st.sampled_from([UDP, BARE, f"{BARE}?call=N0CALL"]),
    st.sampled_from([None, bytes(16)]),
    st.integers(21, 255),
    st.integers(0, 3),
    st.text(st.sampled_from("aé語 "), max_size=150),
    st.randoms(use_true_random=False),
)
def test_speech_and_its_reply_fit_the_limit_and_survive_copies_and_any_order(
    url, key, mtu, parity, text, random
):
    link = Link(url, key, mtu=mtu, parity=parity)
    client = link.client(CODES)
    sent = [data for _, data in link.transmit(client)]
    link.server.receive([("peer", data) for data in random.sample(sent * 2, 2 * len(sent))])
    (utterance,) = link.taken
    np.testing.assert_array_equal(utterance.codes, CODES)
    link.server.answer(utterance, Reply(Kind.RESULT, text, 0.5, 0.001))
    random.shuffle(link.server.outbox)
    assert max(map(len, sent + [data for _, data in link.server.outbox])) <= mtu
    (result,) = link.reply(client)
    assert result.text == " ".join(text.split())
    assert (result.start, result.end, result.confidence, result.lost) == (0, 4, 0.5, 0.01)
    assert client.finished


def test_a_reply_has_the_bytes_that_the_page_gives():
    reply, parts = Reply(Kind.RESULT, "four two", 0.97, 0.2), ["0500006114666f75722074", "8501776f"]
    assert [part.hex() for part in reply.datagrams(5, 11)] == parts
    reader = ReplyReader()
    assert [reader.feed(bytes.fromhex(part)) for part in parts] == [None, reply]
    assert reader.feed(b"\x85\0\0\0\0a\x1b[2J").text == "a?[2J"


def test_senders_on_a_carrier_with_no_addresses_are_told_apart_both_ways(monkeypatch):
    draws = iter([0, 7, 1, 7])  # Each handset draws an address and then its first number.
    monkeypatch.setattr("secrets.randbelow", lambda _: next(draws))
    link = Link(BARE)
    ann, bob = link.client(CODES), link.client(CODES[::-1])
    for pair in zip(link.transmit(ann), link.transmit(bob), strict=True):
        link.server.receive([(None, data) for _, data in pair])
    assert [link.server.name_of(utterance.sender) for utterance in link.taken] == ["0100", "0101"]
    for utterance, text in zip(link.taken[::-1], ["bob", "ann"], strict=True):
        link.server.answer(utterance, Reply(Kind.RESULT, text))
    assert [result.text for result in link.reply(ann, bob)] == ["ann"]


def test_the_pace_keeps_to_the_bit_rate_and_the_duty_cycle_from_one_input_to_the_next(caplog):
    link = Link(f"{BARE}?call=N0CALL", mtu=50, pace=1000, duty_cycle=0.01, one_way=True)
    client = link.client(CODES)
    sent = link.transmit(client)
    assert client.finished and client.next_datagram(link.now) is None
    client.begin("next")
    client.send([Start(), Block(CODES), End()])
    assert client.next_datagram(link.now) is None
    sent += link.transmit(client)
    airtimes_s = [8 * (len(data) + 20) / 1000 for _, data in sent[:-1]]
    assert np.diff([time_s for time_s, _ in sent]) == pytest.approx(100 * np.array(airtimes_s))
    assert "56 s apart, so the server needs --wait 113" in caplog.text


def test_a_sender_waits_for_as_long_as_the_server_says_that_it_is_busy():
    link = Link()
    client = link.client(CODES, CODES[::-1])
    link.deliver(client)
    for _ in range(200):
        link.now += 1
        link.server.step()
        assert len(link.server.outbox) <= 1
        assert link.reply(client) == []
    for utterance in link.taken:
        link.server.answer(utterance, Reply(Kind.RESULT, "at last"))
    assert len(link.reply(client)) == 2


def test_results_keep_their_order_and_a_lost_reply_holds_up_the_rest_only_briefly(caplog):
    link = Link()
    client = link.client(CODES, CODES[::-1], CODES[:50])
    link.deliver(client)
    link.server.answer(link.taken[2], Reply(Kind.RESULT, "three"))
    link.server.answer(link.taken[1], Reply(Kind.RESULT, "two"))
    assert link.reply(client) == []
    results = client.step(link.now + 5)
    assert [next(results).text, next(results).text] == ["two", "three"]
    assert "the utterance that ends at 4.00 s: no reply came" in caplog.text
    with pytest.raises(InputError, match=r"for 1 utterance; .* --one-way"):
        next(results)


def test_more_utterances_than_there_are_numbers_each_get_their_own_reply():
    link, heard = Link(), []
    client = link.client(*(np.full((3, 2), divmod(number, 256)[::-1]) for number in range(300)))
    for _ in range(5):
        link.deliver(client)
        for utterance in list(link.server.unanswered):
            link.server.answer(utterance, Reply(Kind.RESULT, str(utterance.codes[0] @ [1, 256])))
        heard += link.reply(client)
    assert [(r.text, r.start) for r in heard] == [(str(n), 10 * n) for n in range(300)]


def test_a_lost_last_datagram_is_waited_for_and_a_server_that_stops_uses_what_it_has():
    link = Link()
    for peer in ("early", "late"):
        link.server.receive([(peer, data) for _, data in link.transmit(link.client(CODES))[:-1]])
        link.now += 3
    link.server.step()
    assert [utterance.sender.peer for utterance in link.taken] == ["early"]
    link.server.stop()
    assert [utterance.lost > 0 for utterance in link.taken] == [True, True]
    assert not link.server.stopped


def test_garbage_is_counted_with_one_warning_and_gets_no_reply(caplog):
    link = Link(BARE)
    link.server.receive([(None, bytes([n]) * n) for n in range(100)])
    assert (link.carrier.dropped, link.server.outbox, link.taken) == ({"foreign": 100}, [], [])
    assert len(caplog.messages) == 1


def test_a_limit_with_no_room_for_the_envelope_is_refused():
    with pytest.raises(LinkError, match="key's fields, --mtu must be at least 21"):
        Link(key=bytes(16), mtu=20)


def test_memory_is_flat_over_ten_thousand_senders_that_never_finish():
    link = Link(one_way=True)
    link.take = lambda server, utterance: server.answer(utterance, Reply(Kind.RESULT))
    _, opening = link.transmit(link.client(CODES))[0]

    def hear(senders):
        for peer in senders:
            link.server.receive([(peer, opening)])
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    link.server.reassembler._max_utterances = 500  # This reaches the limit sooner.
    hear(range(8000))
    tracemalloc.start()
    try:
        full = hear(range(8000, 9200))
        assert hear(range(9200, 11_000)) - full < 100_000 < full
    finally:
        tracemalloc.stop()
    assert link.server.reassembler.counts.utterances == 10_500
