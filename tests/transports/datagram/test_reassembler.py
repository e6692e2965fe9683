import sys
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.datagrams import codes_of, datagrams_of, finder, reassembled
from tests.support.links import CODES, read_tw, rows_of
from thinwire.stages.messages import MAYBE_MIXED, NO_ENDING
from thinwire.transports.datagram.reassembler import Reassembler

FIRST, SECOND = codes_of(92, seed=1), codes_of(70, seed=2)


def assert_whole(utterances, *expected):
    assert [utterance.lost for utterance in utterances] == [0] * len(expected)
    for utterance, codes in zip(utterances, expected, strict=True):
        np.testing.assert_array_equal(utterance.codes, codes)


def test_a_whole_utterance_comes_out_with_its_last_datagram():
    reassembler = Reassembler(finder())
    *early, last = [reassembler.feed("a", datagram, 0) for datagram in datagrams_of(FIRST)]
    assert not any(early)
    assert_whole(last, FIRST)


def test_a_lost_datagram_is_marked_counted_and_kept_in_the_tw_file():
    datagrams = datagrams_of(FIRST, interleave=False)
    (utterance,) = reassembled(datagrams[:1] + datagrams[2:])
    assert utterance.lost == 0.25
    block = rows_of(read_tw(utterance.as_tw(), CODES))
    assert np.flatnonzero(block.erased).tolist() == list(range(23, 46))
    np.testing.assert_array_equal(block.data[46:], FIRST[46:])


@pytest.mark.parametrize("interleave", [False, True])
def test_a_lost_last_datagram_is_awaited_from_the_latest_one(interleave):
    reassembler = Reassembler(finder(), wait_s=300)
    for turn, datagram in enumerate(datagrams_of(FIRST, interleave=interleave)[:-1]):
        assert not reassembler.feed("a", datagram, 299 * turn)
    assert reassembler.deadline_s == 598 + 300 and not reassembler.expire(897)
    (utterance,) = reassembler.expire(898)
    assert utterance.lost > 0.5 and NO_ENDING in utterance.doubts
    assert reassembler.deadline_s is None


def test_a_later_utterance_shortens_the_wait_and_keeps_its_place():
    reassembler, datagrams = Reassembler(finder(), wait_s=100), datagrams_of(FIRST, SECOND)
    assert not [u for m in datagrams[:3] + datagrams[4:] for u in reassembler.feed("a", m, 0)]
    assert [utterance.doubts for utterance in reassembler.expire(25)] == [(NO_ENDING,), ()]


def heard_from(traffic, wait_s=4, revises=True):
    """What comes out for some runs of datagrams, each with its time."""
    reassembler = Reassembler(finder(), wait_s, revises=revises)
    heard = [u for at_s, run in traffic for data in run for u in reassembler.feed("a", data, at_s)]
    return heard + reassembler.flush()


@pytest.mark.parametrize("late", range(4))
@pytest.mark.parametrize("late_s", [2, 62, 20_000])
def test_a_late_part_revises_its_utterance_and_is_never_a_new_one(late, late_s):
    datagrams = datagrams_of(FIRST, SECOND)
    traffic = [(0, datagrams[:late] + datagrams[late + 1 :]), (late_s, datagrams)]
    first, second, revised = heard_from(traffic)
    assert [u.revision for u in (first, second, revised)] == [0, 0, 1]
    assert revised.id == first.id != second.id and first.lost > 0
    assert_whole([revised, second], FIRST, SECOND)
    assert len(heard_from(traffic, revises=False)) == 2


def test_a_link_slower_than_the_wait_gives_one_utterance():
    heard = heard_from([(10 * turn, [data]) for turn, data in enumerate(datagrams_of(FIRST))])
    assert [(u.id, u.revision) for u in heard] == [(heard[0].id, n) for n in range(4)]
    assert_whole(heard[-1:], FIRST)


def test_a_backlog_of_copies_is_dropped_even_after_a_restart_with_the_same_numbers():
    runs = [[codes_of(30, seed=seed + n) for n in range(40)] for seed in (0, 100)]
    before, after = (datagrams_of(*run, parity=2) for run in runs)
    assert_whole(heard_from([(0, before), (9, after), (7200, before + after)]), *runs[0], *runs[1])


def test_the_very_same_bits_are_heard_each_time_that_they_are_said():
    heard = heard_from([(0, datagrams_of(*[FIRST] * 300))])
    assert len({utterance.id for utterance in heard}) == len(heard) == 300


def test_a_gap_is_not_filled_when_the_number_has_come_round():
    between = datagrams_of(*[codes_of(5, seed=seed) for seed in range(127)], first_number=1)
    halves = datagrams_of(FIRST)[:2], datagrams_of(SECOND)[2:]
    heard = heard_from([(0, halves[0] + between + halves[1])])
    assert len({utterance.id for utterance in heard}) == 129
    assert heard[0].lost > 0.5 < heard[-1].lost


def test_halves_that_may_be_of_two_utterances_carry_that_doubt():
    first, second = datagrams_of(FIRST), datagrams_of(SECOND)
    restart = datagrams_of(codes_of(5), first_number=70)
    for traffic in (
        [(0, first[:2]), (3, second[2:])],
        [(0, first[:2] + restart + second[2:])],
        [(0, first[1:] + second[:1])],
    ):
        (joined,) = [utterance for utterance in heard_from(traffic) if utterance.number == 0]
        assert joined.doubts == (MAYBE_MIXED,)
    assert heard_from([(0, first[:2]), (1, first[2:])])[0].doubts == ()


@pytest.mark.parametrize("restart_s", [0, 3, 500])
def test_a_restarted_sender_gets_back_the_opening_that_fitted_an_older_gap(restart_s):
    traffic = [(0, datagrams_of(FIRST)[1:-1]), (restart_s, datagrams_of(SECOND))]
    old, new = heard_from(traffic)
    assert (old.codes[:, 0] >= 0).sum() == 46 and old.id != new.id
    assert_whole([new], SECOND)


def test_what_an_earlier_process_gave_is_not_new():
    datagrams, reassembler = datagrams_of(FIRST, SECOND), Reassembler(finder(), revises=True)
    first, second = reassembled(datagrams[1:])
    for old in (first, second):
        reassembler.remember("a", old.id, old.revision, old.datagrams, 0)
    (revised,) = [u for m in datagrams for u in reassembler.feed("a", m, 0)] + reassembler.flush()
    assert (revised.id, revised.revision, revised.lost) == (first.id, 1, 0)


@given(st.integers(0, 10_000), st.integers(0, 2))
def test_however_late_its_parts_and_copies_come_an_utterance_is_new_once(seed, parity):
    random = Random(seed)
    spoken = [codes_of(random.randint(1, 90), seed=seed + n) for n in range(8)]
    traffic = [
        (turn + random.choice([0, 0, 3, 70, 5000]), [data])
        for turn, data in enumerate(datagrams_of(*spoken, parity=parity))
        for _ in range(random.randint(1, 2))
    ]
    heard = heard_from(sorted(traffic))
    assert sorted(u.number for u in heard if not u.revision) == list(range(8))
    latest = {utterance.id: utterance for utterance in heard}
    assert_whole(sorted(latest.values(), key=lambda utterance: utterance.number), *spoken)


def test_a_sender_that_restarts_with_the_same_number():
    first, second = datagrams_of(FIRST), datagrams_of(SECOND)
    assert_whole(reassembled(first + second), FIRST, SECOND)
    assert_whole(reassembled(first + second[:1] + first + second[1:]), FIRST, SECOND)
    cut_short, after = reassembled(first[:2] + second)
    assert cut_short.lost > 0
    assert_whole([after], SECOND)


@pytest.mark.parametrize("interleave", [False, True])
def test_a_restarted_sender_that_opens_with_the_same_silence(interleave):
    both = [np.concatenate([np.zeros((7, 2), int), codes]) for codes in (FIRST, SECOND)]
    datagrams = [m for codes in both for m in datagrams_of(codes, mtu=11, interleave=interleave)]
    assert_whole(reassembled(datagrams), *both)


def test_numbers_wrap_round():
    utterances = [codes_of(5, seed=seed) for seed in range(300)]
    assert_whole(reassembled(datagrams_of(*utterances, parity=1)), *utterances)


@given(st.integers(0, 10_000), st.sampled_from([11, 51, 200]), st.integers(0, 3))
def test_senders_mixed_with_loss_copies_and_garbage_never_get_a_wrong_frame(seed, mtu, parity):
    random, reassembler = Random(seed), Reassembler(finder())
    spoken = {sender: codes_of(random.randint(1, 150), seed=seed + sender) for sender in range(6)}
    traffic = [
        (sender, datagram)
        for sender, codes in spoken.items()
        for datagram in datagrams_of(codes, mtu=mtu, parity=parity)
        for _ in range(random.choice([0, 1, 1, 1, 2]))
    ]
    garbage = [
        (0, b""),
        (1, b"hello"),
        (2, b"\x81\0\0\0"),
        (3, b"\x81\0\x20\0\1"),
        (4, b"\x82" * 9),
    ]
    traffic += garbage
    random.shuffle(traffic)
    heard = [u for item in traffic for u in reassembler.feed(*item, 0)] + reassembler.flush()
    assert reassembler.counts.foreign == len(garbage)
    assert len({utterance.sender for utterance in heard}) == len(heard)
    for utterance in heard:
        codes, there = spoken[utterance.sender], np.flatnonzero(utterance.codes[:, 0] >= 0)
        first = round(utterance.start_s * 25)
        np.testing.assert_array_equal(utterance.codes[there], codes[first + there])
        assert (utterance.lost == 0) == (len(there) == len(codes))


def test_random_bytes_after_a_good_first_byte_never_raise():
    random, reassembler = Random(0), Reassembler(finder(), wait_s=5)
    for turn in range(3000):
        number = bytes([random.choice([0, 1, 128])])
        datagram = b"\x81" + number + random.randbytes(random.randint(0, 12))
        for utterance in reassembler.feed(turn % 2, datagram, turn / 100):
            assert 0 <= utterance.lost <= 1 and len(utterance.codes)
    assert reassembler.counts.foreign and reassembler.counts.utterances


def test_memory_is_flat_over_10_000_senders_and_nothing_is_thrown_away():
    reassembler = Reassembler(finder(), max_utterances=1000)
    opening, blocks, given_out = datagrams_of(FIRST, mtu=11)[0], [], 0
    for sender in range(10_000):
        given_out += len(reassembler.feed(sender, opening, 0))
        if sender in (2999, 9999):
            blocks.append(sys.getallocatedblocks())
    assert blocks[1] - blocks[0] < 500
    assert (given_out, len(reassembler.flush())) == (9000, 1000)


def test_the_frames_held_are_bounded():
    reassembler, opening = Reassembler(finder(), max_frames=100), datagrams_of(FIRST)[0]
    for sender in range(10):
        reassembler.feed(sender, opening, 0)
    assert (len(reassembler), reassembler.counts.evicted) == (4, 6)
