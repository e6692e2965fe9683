"""Both ends of confirmed delivery, on simulated channels with fixed seeds."""

import math
from copy import deepcopy
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from tests.support.confirmed import (
    CLEAN,
    KEY,
    LORA,
    ROUGH,
    arrived,
    message,
    settle,
    simulation,
    speech,
)
from tests.support.datagrams import finder
from thinwire.transports.confirmed.memory import SenderMemory, StationMemory
from thinwire.transports.confirmed.parts import text_of, utterance_of
from thinwire.transports.confirmed.simulation import STATION, Channel

TEXTS = ["go north", "go north", "wait at the bridge über the river, " * 6]


def texts_at(run, sender):
    return [text_of(parts) for parts in run.stores[sender].replies]


@pytest.mark.parametrize("seed", range(20))
def test_each_message_and_reply_arrives_whole_once_and_in_order(seed):
    link = replace(LORA, mtu=[22, 36, 51, 222][seed % 4], parity=3 * (seed % 8 > 4))
    run = simulation(ROUGH, seed, link, KEY if seed % 3 else None, encrypt=seed % 3 == 2)
    sender = run.start_sender(7)
    messages = [message(frames, seed, link) for frames in (1, 125, 125, 40, 300)]
    numbers = [sender.submit(parts) for parts in messages]
    for text in TEXTS:
        run.store.queue_reply(7, text)
    sender.listen(math.inf)
    settle(run)
    assert arrived(run, 7) == messages and len(run.store.messages) == len(messages)
    assert run.store.completed == [(7, numbers[0] + n) for n in range(len(messages))]
    assert texts_at(run, 7) == TEXTS and set(run.store.fates.values()) == {"delivered"}
    assert max(len(sent.data) for sent in run.sent) <= link.mtu


class Crash(Exception):
    pass


def crashing(store, calls, fatal_call):
    """Make one call of a store the last thing that its process does, before or after its work."""

    def guarded(method):
        def call(*arguments):
            if next(calls) == fatal_call:
                raise Crash(store)
            result = method(*arguments)
            if next(calls) == fatal_call:
                raise Crash(store)
            return result

        return call

    writes = "save add renumber remove keep settled offer delivered"
    for name in filter(lambda name: hasattr(store, name), writes.split()):
        setattr(store, name, guarded(getattr(store, name)))
    return store


@pytest.mark.parametrize("channel", [CLEAN, ROUGH], ids=["clean", "rough"])
def test_a_crash_on_either_side_of_any_write_loses_and_repeats_nothing(channel):
    messages = [message(60, seed) for seed in range(2)]
    for fatal_call in count():
        calls = count()
        run = simulation(channel, fatal_call, store=crashing(StationMemory(), calls, fatal_call))
        sender = run.start_sender(7)
        for parts in messages:
            sender.submit(parts)
        for text in TEXTS:
            run.store.queue_reply(7, text)
        crashing(run.stores[7], calls, fatal_call)
        try:
            sender.listen(math.inf)
            settle(run)
            break
        except Crash as crash:
            if crash.args[0] is run.store:
                run.start_station()
            else:
                run.start_sender(7).listen(math.inf)
        settle(run)
        assert arrived(run, 7) == messages and texts_at(run, 7) == TEXTS
    assert fatal_call > 30


@pytest.mark.parametrize("seed", range(20))
def test_restarts_at_any_step_with_another_mtu_lose_and_repeat_nothing(seed):
    run = simulation(ROUGH, seed, replace(LORA, mtu=115))
    messages = [message(150, index, run.link) for index in range(4)]
    for text in TEXTS:
        run.store.queue_reply(7, text)
    for parts in messages:
        run.start_sender(7).submit(parts)
        for _ in range(8):
            for _ in range(run.random.randrange(30)):
                run.step()
            link = replace(LORA, mtu=run.random.choice([22, 36, 51, 115]))
            if run.random.random() < 0.5:
                run.start_station(link)
            else:
                run.start_sender(7, link).listen(math.inf)
    run.senders[7].listen(math.inf)
    settle(run)
    assert arrived(run, 7) == messages and texts_at(run, 7) == TEXTS


@pytest.mark.parametrize("seed", range(5))
def test_eight_senders_that_begin_together_share_a_half_duplex_channel(seed):
    run = simulation(replace(ROUGH, half_duplex=True), seed)
    messages = {n: [message(100, 10 * n + index) for index in range(3)] for n in range(1, 9)}
    for number, own in messages.items():
        sender = run.start_sender(number)
        for parts in own:
            sender.submit(parts)
        sender.listen(math.inf)
        run.store.queue_reply(number, "to all: come home")
    settle(run, limit_s=1800)
    assert any(sent.collided for sent in run.sent)
    for number, own in messages.items():
        assert arrived(run, number) == own and texts_at(run, number) == ["to all: come home"]


def test_one_sender_and_its_station_never_talk_at_once_on_a_clean_link():
    run = simulation(Channel(half_duplex=True))
    sender = run.start_sender(7)
    sender.listen(math.inf)
    for index, text in enumerate(TEXTS):
        sender.submit(message(seed=index))
        run.run(0.2)  # The station cannot know of a burst before its first datagram has come.
        run.store.queue_reply(7, text)
        settle(run)
        run.run(3)
    assert not any(sent.collided for sent in run.sent)


def test_a_tenth_lost_costs_under_three_tenths_more_airtime():
    def airtime_s(loss):
        sender = (run := simulation(Channel(loss))).start_sender(7)
        for _ in range(100):
            sender.submit(message())
        settle(run)
        return run.airtime_s

    assert 1.1 < airtime_s(0.1) / airtime_s(0) < 1.3


def test_both_ends_keep_their_duty_cycles_across_restarts():
    run = simulation(ROUGH, link=replace(LORA, duty_cycle=0.01))
    for number in range(1, 7):
        sender = run.start_sender(number)
        for index in range(40):
            sender.submit(message(20, index))
            run.store.queue_reply(number, TEXTS[-1])
    for minute in range(120):
        run.start_sender(1 + minute % 6).listen(math.inf)
        if minute % 45 == 44:
            run.start_station()
        run.run(60)
    for source in STATION, 1, 2:
        own = [sent for sent in run.sent if sent.source == source]
        starts = np.array([sent.start_s for sent in own])
        totals = np.cumsum([0, *(sent.end_s - sent.start_s for sent in own)])
        hours = totals[np.searchsorted(starts, starts + 3600)] - totals[:-1]
        assert 5 < hours.max() <= 36 + LORA.airtime_s(51)
        if source != STATION:
            assert (np.diff(starts) >= 100 * np.diff(totals)[:-1] - 1e-6).all()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("forgets", ["everything", "the latest"])
def test_a_sender_that_lost_its_state_is_heard_and_answered(seed, forgets):
    run = simulation(ROUGH, seed)
    run.start_sender(7)
    backup = SenderMemory() if forgets == "everything" else deepcopy(run.stores[7])
    for text in TEXTS[:2]:
        sender = run.start_sender(7)
        sender.submit(message())
        sender.listen(math.inf)
        run.store.queue_reply(7, text)
        settle(run)
        assert texts_at(run, 7) == [text]
        run.stores[7] = backup
    assert arrived(run, 7) == [message(), message()]


@pytest.mark.parametrize("frames", [5, 36, 125, 300])
@pytest.mark.parametrize("seed", range(3))
def test_a_number_that_is_taken_is_never_acknowledged(frames, seed):
    run = simulation(ROUGH, seed)
    number = run.start_sender(7).submit(old := message(125))
    settle(run)
    recorded = [sent.data for sent in run.sent if sent.source == STATION]
    # The shorter ones begin with the same parts as the old message.
    new = message(frames, seed=0 if frames != 125 else 1)
    run.start_sender(7).submit(new)
    run.stores[7].renumber(run.stores[7].outbox[0].number, number)
    sender = run.start_sender(7)
    for data in recorded if seed else ():
        sender.receive(data, run.now_s)
    settle(run)
    assert arrived(run, 7) == [old, new]


@pytest.mark.parametrize("steps", range(4, 60, 4))
def test_a_station_that_lost_its_store_gets_the_rest_and_is_believed(steps):
    run = simulation(Channel(loss=0.2), steps)
    sender = run.start_sender(7)
    sender.submit(message())
    run.store.queue_reply(7, TEXTS[-1])
    sender.listen(math.inf)
    for _ in range(steps):
        run.step()
    unsent, taken = [parts for _, parts in run.stores[7].outbox], texts_at(run, 7)
    was_whole = bool(run.store.completed)
    run.store = StationMemory()
    run.start_station()
    run.store.queue_reply(7, text := TEXTS[-1].upper())
    settle(run)
    assert arrived(run, 7) == unsent or was_whole
    assert texts_at(run, 7) in ([*taken, text], [TEXTS[-1], text])


def test_everything_recorded_can_be_played_again_to_no_effect():
    run = simulation(ROUGH, key=KEY)
    sender = run.start_sender(7)
    sender.submit(message())
    sender.listen(math.inf)
    for text in TEXTS:
        run.store.queue_reply(7, text)
    settle(run)
    recorded = [sent.data for sent in run.sent]
    run.stores[7] = SenderMemory()
    run.start_station()
    sender = run.start_sender(7)
    sender.submit(message())
    waiting = run.store.queue_reply(7, TEXTS[0])
    for data in recorded * 2:
        run.station.receive(7, data, run.now_s)
        sender.receive(data, run.now_s)
    assert arrived(run, 7) == [message()] and waiting in run.store.waiting
    assert len(sender.messages) == 1 and not texts_at(run, 7)
    settle(run)
    assert arrived(run, 7) == [message()] * 2 and texts_at(run, 7) == TEXTS[:1]


def test_a_spoken_reply_waits_for_a_sender_that_is_out_of_reach():
    run = simulation(ROUGH)
    run.store.queue_reply(7, spoken := speech())
    run.run(3600)
    assert not run.sent
    run.start_sender(7, highest_codec=1).submit(message())
    settle(run)
    (parts,) = run.stores[7].replies
    heard = utterance_of(7, 0, dict(enumerate(parts)), finder())
    assert np.array_equal(heard.codes, spoken.codes.data) and heard.lost == 0


def test_parity_saves_a_one_way_sender_most_of_its_losses():
    def whole_share(parity):
        link = replace(LORA, one_way=True, parity=parity)
        sender = (run := simulation(Channel(loss=0.1), link=link)).start_sender(7)
        for _ in range(100):
            sender.submit(parts := message(link=link))
        settle(run)
        assert all(sent.source == 7 for sent in run.sent)
        assert set(arrived(run, 7)) == {parts}
        return len(arrived(run, 7)) / 100

    assert whole_share(0) < 0.6 and whole_share(3) > 0.8
