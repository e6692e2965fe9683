"""The C node against Python's station, in simulated time and under the sanitisers."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from tests.support.c_node import IDLE, Event, Node, Status, record
from tests.support.confirmed import CLEAN, KEY, LORA, ROUGH, arrived, message, simulation, speech
from tests.support.datagrams import finder
from thinwire.stages.messages import End
from thinwire.transports.confirmed.envelope import NUMBERS
from thinwire.transports.confirmed.parts import utterance_of
from thinwire.transports.confirmed.payloads import is_last
from thinwire.transports.confirmed.simulation import Channel
from thinwire.transports.confirmed.station import StoreFailed
from thinwire.transports.datagram.airtime import lora_airtime_s
from thinwire.transports.datagram.writer import DatagramWriter

LONGEST_REPLY = "ü" * 127 + "ok"


def spoken(frames=125, seed=0, link=LORA):
    """What a handset gives a node for the utterance of `message`."""
    utterance = speech(frames, seed)
    writer = DatagramWriter(utterance.codec, 400, link.part_bytes, first_number=99)
    return writer.accept(utterance.codes) + writer.accept(End())


def settle(run, node):
    until_s = run.now_s + 50_000
    while run.store.waiting or node.waiting:
        assert run.step(until_s), "something was never delivered"
    run.run(run.channel.late_s + 1)


def sent_by(node):
    return [sent for sent in node.run.sent if sent.source == node.id]


def numbers_of(node):
    return [number for sender, number in node.run.store.messages if sender == node.id]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("mtu", "parity", "key", "encrypt"),
    [(51, 0, None, False), (22, 0, KEY, True), (40, 3, KEY, False), (255, 1, KEY, True)],
)
def test_everything_arrives_once_over_a_rough_link(node_driver, seed, mtu, parity, key, encrypt):
    link = replace(LORA, mtu=mtu, parity=parity)
    run = simulation(replace(ROUGH, half_duplex=True), seed, link, key, encrypt)
    node, lengths = Node(node_driver, run), [1, 125, 400, 30]
    texts = ["k", "wait at the bridge, I come", LONGEST_REPLY]
    node.listen()
    for frames in lengths:
        node.speak(spoken(frames, frames, link))
    for text in texts:
        run.store.queue_reply(node.id, text)
    settle(run, node)
    assert arrived(run, node.id) == [message(frames, frames, link) for frames in lengths]
    assert node.events == [Event.SENT, Event.DELIVERED] * len(lengths)
    assert node.replies == texts
    assert set(run.store.fates.values()) == {"delivered"}
    assert not run.station.dropped


@pytest.mark.parametrize("parity", [0, 2])
def test_it_sends_the_bytes_that_pythons_sender_sends(node_driver, parity):
    """Both lose the same datagrams, so this compares the repeats and the fetches too."""
    link = replace(LORA, mtu=36, parity=parity)
    (theirs, ours), logs = [simulation(CLEAN, 0, link, KEY, encrypt=True) for _ in "ab"], ([], [])
    sender = theirs.start_sender(7)
    sender._blank_fetch = sender._blank_fetch._replace(text_bytes=256)
    numbers = sender.submit(message(link=link)), theirs.stores[7].saved.reply_number
    Node(node_driver, ours, [record(*numbers), record(0, saves=0)]).speak(spoken(link=link))
    for run, log in zip((theirs, ours), logs, strict=True):
        losses = iter([1, 1, 0, 0, 0, 1] * 8)
        run.transmit = partial(transmit_or_lose, run.transmit, losses, log)
        run.store.queue_reply(7, "wait at the bridge, I come as soon as I can")
        run.run(600)
        assert run.store.fates == {0: "delivered"}
    assert logs[0] == logs[1]


def transmit_or_lose(transmit, losses, log, source, destination, data):
    log.append(data.hex())
    if not next(losses, 0):
        transmit(source, destination, data)


def test_a_clean_link_needs_no_repeat_and_then_the_node_is_idle(node_driver):
    node = Node(node_driver, run := simulation(Channel(half_duplex=True)))
    node.speak(spoken())
    run.run(1000)
    assert len(run.sent) == len(message()) + 1
    assert node.due_at == np.inf


def test_a_one_way_node_sends_once_and_its_parity_repairs_a_loss(node_driver):
    link = replace(LORA, parity=3, one_way=True)
    node = Node(node_driver, run := simulation(link=link, key=KEY))
    run.transmit = partial(transmit_or_lose, run.transmit, iter([0, 1, 0, 0] * 3), log := [])
    node.listen()
    node.speak(spoken(link=link))
    run.run(1000)
    parts = message(link=link)
    assert arrived(run, node.id) == [parts]
    assert len(log) == len(parts) + -(-len(parts) // 3)
    assert node.events == [Event.SENT]


@pytest.mark.parametrize("seed", range(4))
def test_no_number_is_used_twice_however_the_power_fails(node_driver, seed):
    run = simulation(Channel(loss=0.1), seed, key=KEY)
    node, texts = Node(node_driver, run, tears=0.4), [f"reply {n}" for n in range(20)]
    for text in texts:
        run.store.queue_reply(node.id, text)
    for n in range(80):
        node.speak(spoken(40, n))
        run.run(run.random.uniform(0, 3))
        if run.random.random() < 0.4:
            node.start()
    node.listen()
    settle(run, node)
    numbers = numbers_of(node)
    assert len(numbers) > 30
    assert all(0 < (later - earlier) % NUMBERS < 4096 for earlier, later in pairwise(numbers))
    assert not run.station.dropped
    assert list(dict.fromkeys(node.replies)) == texts  # A torn save shows a reply again.


def test_a_record_that_is_damaged_later_costs_no_number_either(node_driver):
    for slot in range(2):
        node = Node(node_driver, run := simulation())
        for n in range(4):
            node.slots[slot] = bytes(32) if n == 3 else node.slots[slot]
            node.start()
            node.speak(spoken(10, n))
            settle(run, node)
        assert numbers_of(node) == sorted(set(numbers_of(node)))
        assert not run.station.dropped


def test_flash_is_written_once_in_256_messages_and_never_at_a_start(node_driver):
    slots = record(NUMBERS - 100, saves=8), record(5, saves=7)
    node = Node(node_driver, run := simulation(), slots)
    node.listen()
    for _ in range(5):
        run.run(60)
        node.start()
    assert node.saves == 0
    for n in range(300):
        node.speak(spoken(3, n))
        settle(run, node)
    assert numbers_of(node) == [n % NUMBERS for n in range(-100, 200)]
    assert node.slots == [record(156, saves=9), record(412, saves=10)]


@pytest.mark.parametrize("stores", [True, False])
def test_a_node_whose_store_fails_or_is_missing_still_delivers(node_driver, stores):
    slots = record(1000, saves=2), record(0)
    node = Node(node_driver, run := simulation(), slots, loads=stores, saves=stores)
    node_driver.call("saves_fail", True)
    for n in range(3):
        node.start()
        node.speak(spoken(10, n))
        settle(run, node)
    assert len(set(numbers_of(node)) - {1000}) == 3
    assert node.events.count(Event.NOT_SAVED) == 3 * stores
    assert not run.station.dropped


@pytest.mark.parametrize("frames", [10, 125, 300])
def test_a_store_from_a_backup_loses_no_message_and_repeats_no_reply(node_driver, frames):
    backup = record(1000, 50, saves=2), record(0)
    run = simulation(key=KEY)
    for n, length in enumerate([125, frames]):
        node = Node(node_driver, run, backup)
        run.store.queue_reply(node.id, f"reply {n}")
        node.speak(spoken(length, n))
        settle(run, node)
        assert node.replies == [f"reply {n}"]
    assert arrived(run, node.id) == [message(125, 0), message(frames, 1)]


def test_a_recording_of_the_station_changes_nothing(node_driver):
    node = Node(node_driver, run := simulation(key=KEY))
    run.store.queue_reply(node.id, "open the gate")
    node.speak(spoken())
    settle(run, node)
    recording, run.channel = [sent.data for sent in run.sent], Channel(loss=1)
    node.start()
    node.speak(spoken())
    run.run(10)
    for data in recording:
        node.receive(data, run.now_s)
    assert (node.waiting, node.replies) == (1, ["open the gate"])


@pytest.mark.parametrize("spreading_factor", [7, 12])
def test_the_duty_cycle_is_kept_across_restarts_and_the_clocks_wrap(node_driver, spreading_factor):
    link = replace(LORA, airtime_s=partial(lora_airtime_s, spreading_factor=spreading_factor))
    run = simulation(Channel(loss=0.2), link=link)
    node = Node(node_driver, run, spreading_factor=spreading_factor, duty_cycle_permille=10)
    node.listen()
    for n in range(6):
        node.speak(spoken(125, n))
        run.run(run.random.uniform(1, 12) * 100 * link.airtime_s(link.mtu))
        node.start()
    spares_s = [
        b.start_s - a.start_s - 100 * (a.end_s - a.start_s) for a, b in pairwise(sent_by(node))
    ]
    assert len(spares_s) > 20
    assert 0 <= min(spares_s) <= np.median(spares_s) < 0.003


def test_a_time_stamp_that_is_a_little_old_does_not_end_a_silence(node_driver):
    assert node_driver.init(duty_cycle_permille=10) is Status.OK
    node_driver.call("listen", True)
    silence_ms, _ = node_driver.call("poll", 5)
    assert silence_ms == pytest.approx(100_000 * lora_airtime_s(51, 7), abs=2)
    assert node_driver.call("poll", (1 << 32) - 5) == (silence_ms, [])
    assert node_driver.call("poll", 105) == (silence_ms - 100, [])


def test_an_unanswered_node_repeats_one_datagram_ever_more_seldom(node_driver):
    node = Node(node_driver, run := simulation(Channel(loss=1)))
    node.speak(spoken())
    run.run(2000)
    repeats = sent_by(node)[len(message()) - 1 :]
    assert len({sent.data for sent in repeats}) == 1
    waits = np.array([b.start_s - a.end_s for a, b in pairwise(repeats)]) / LORA.answer_s - 1
    assert 0 <= waits.min() <= waits[0] <= 1.5
    assert 0.9 * 1.5**8 < waits.max() <= 1.01 * 1.5**8


def test_a_busy_channel_delays_a_datagram_and_loses_none(node_driver):
    node = Node(node_driver, run := simulation())
    node.speak(spoken())
    for busy in [True, False] * 20:
        node_driver.call("busy", busy)
        run.run(0.15)
    assert arrived(run, node.id) == [message()]
    assert len(sent_by(node)) == len(message())


def test_a_full_outbox_keeps_what_fits_and_the_station_knows_the_ending_is_lost(node_driver):
    node = Node(node_driver, run := simulation(), outbox_bytes=500)
    for seed in range(3):
        node.speak(spoken(125, seed))
    assert (node.waiting, node.events) == (2, [Event.OUTBOX_FULL] * 2)
    settle(run, node)
    node.speak(spoken(125, 3))
    settle(run, node)
    assert arrived(run, node.id) == [message(125, 0), message(125, 3)]
    _, cut, _ = run.store.messages.values()
    assert tuple(cut.values()) == message(125, 1)[:5]
    assert not any(map(is_last, cut.values()))
    assert node.events.count(Event.DELIVERED) == 3


@pytest.mark.parametrize("frames", [512, 513, 517, 1100])
def test_an_utterance_of_over_128_parts_becomes_several_messages(node_driver, frames):
    link = replace(LORA, mtu=22)
    node = Node(node_driver, run := simulation(link=link), outbox_bytes=5000)
    node.speak(spoken(frames, link=link))
    settle(run, node)
    heard = [utterance_of(7, 0, dict(enumerate(parts)), finder()) for parts in arrived(run, 7)]
    assert [each.lost for each in heard] == [0] * -(-frames // 512)
    codes = np.concatenate([each.codes for each in heard])
    assert np.array_equal(codes, speech(frames).codes.data)


def test_refusals_are_told_and_only_an_unreadable_message_is_given_up(node_driver):
    def refuse(*_):
        raise StoreFailed

    node = Node(node_driver, run := simulation())
    node.speak([b"\xfe" + part[1:] for part in spoken(10)])
    node.speak(spoken())
    run.store.keep = refuse
    run.run(60)
    run.store.shut_out.add(node.id)
    run.run(60)
    del run.store.keep
    run.store.shut_out.clear()
    settle(run, node)
    order = "SENT UNREADABLE STATION_FULL SHUT_OUT DELIVERED"
    assert [event.name for event in dict.fromkeys(node.events)] == order.split()
    assert arrived(run, node.id) == [message()]


def test_a_listening_node_gets_a_reply_at_once_and_no_reply_that_it_cannot_take(node_driver):
    node = Node(node_driver, run := simulation(Channel(half_duplex=True)))
    node.listen()
    run.run(100)
    for content in LONGEST_REPLY + "!", speech(), "come":
        run.store.queue_reply(node.id, content)
    run.run(2)
    assert node.replies == ["come"]
    assert [fate == "delivered" for fate in run.store.fates.values()] == [False, False, True]
    assert sum(sent.end_s - sent.start_s for sent in sent_by(node)) < 0.015 * run.now_s
    node.listen(False)
    run.run(1)
    assert node.due_at == np.inf


def test_a_node_without_a_reply_callback_never_fetches(node_driver):
    node = Node(node_driver, run := simulation(), takes_replies=False)
    run.store.queue_reply(node.id, "come")
    node.listen()
    node.speak(spoken())
    run.run(1000)
    assert len(sent_by(node)) == len(message())


@pytest.mark.parametrize(
    ("status", "config"),
    [
        *((Status.BAD_ID, {"id": value}) for value in (0, -1, 65536)),
        (Status.NO_KEY, {"encrypt": True}),
        *((Status.BAD_MTU, {"mtu": value}) for value in (0, 21, 256)),
        (Status.BAD_MTU, {"mtu": 24, "parity": 1}),
        *((Status.BAD_PARITY, {"parity": value}) for value in (-1, 128)),
        *((Status.BAD_TIMING, {"spreading_factor": value}) for value in (6, 13)),
        *((Status.BAD_TIMING, {"duty_cycle_permille": value}) for value in (-1, 1001)),
        *((Status.BAD_TIMING, {name: -1}) for name in ("pace_bit_s", "answer_delay_ms")),
        (Status.BAD_TIMING, {"bandwidth_hz": 125}),
        (Status.BAD_OUTBOX, {"outbox_bytes": 50}),
        (Status.NO_CALLBACK, {"loads": False}),
    ],
)
def test_a_bad_config_is_named_and_the_node_then_does_nothing(node_driver, status, config):
    assert node_driver.init(**config) is status
    node_driver.call("listen", True)
    assert node_driver.call("speak", spoken(1)[0]) == (0, [])
    assert node_driver.call("poll", 0) == (IDLE, [])
    assert node_driver.call("part_bytes") == (0, [])
