"""The format of confirmed delivery, against a second implementation written from its page."""

import re
from dataclasses import replace
from functools import reduce
from operator import xor
from random import Random

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from hypothesis import given
from hypothesis import strategies as st

from tests.support.confirmed import KEY, LORA, ROUGH, message, settle, simulation, speech
from tests.support.datagrams import DIGITS, codec_with, codes_of, finder
from tests.support.speech import ROOT, say, write_wav
from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.load import load_plan, shipped_codec_for
from thinwire.stages.messages import NO_ENDING, Block, join_blocks
from thinwire.transports.carriers import carrier_for
from thinwire.transports.confirmed import payloads
from thinwire.transports.confirmed.envelope import DOWN, UP, Envelope, sender_key
from thinwire.transports.confirmed.parts import Speech, cut_speech, cut_text, text_of, utterance_of
from thinwire.transports.confirmed.payloads import (
    Acknowledgement,
    Fetch,
    Held,
    NoReply,
    Part,
    State,
)
from thinwire.transports.confirmed.repair import Repair, parity_of, pieces_of
from thinwire.transports.datagram import envelope as first_envelope
from thinwire.transports.datagram.format import parse
from thinwire.transports.security import Security

NUMBER, REPLY, TEXT = 0x123456, 0xABCDEF, "wait at the bridge, I come"


def aes(key, block):
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(block.ljust(16, b"\0"))


def mixed(*strings):
    size = max(map(len, strings))
    columns = zip(*(string.ljust(size, b"\0") for string in strings), strict=True)
    return bytes(reduce(xor, column) for column in columns)


def cmac(key, data):
    def doubled(block):
        return ((int.from_bytes(block) << 1) % 2**128 ^ 0x87 * (block[0] >> 7)).to_bytes(16)

    *blocks, last = (data[at : at + 16] for at in range(0, len(data), 16))
    subkey = doubled(aes(key, b""))
    last = mixed(last, subkey) if len(last) == 16 else mixed(last + b"\x80", doubled(subkey))
    return reduce(lambda state, block: aes(key, mixed(state, block)), [*blocks, last], bytes(16))


def crc(data):
    register = 0xFFFFFFFF
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ 0xEDB88320 * (register & 1)
    return register ^ 0xFFFFFFFF


def keys_of(sender):
    own = aes(KEY, b"\x80" + sender.to_bytes(2))
    return [own, aes(own, b"\x81"), aes(own, b"\x82")]


def sealed(direction, number, payload, mode="signed", sender=7):
    data = bytes([direction]) + sender.to_bytes(2) + number.to_bytes(3) + payload
    if mode == "open":
        return data + crc(data).to_bytes(4)
    _, tag_key, cipher_key = keys_of(sender)
    tag = cmac(tag_key, bytes([mode == "encrypted"]) + data)[:4]
    if mode == "encrypted":
        stream = b"".join(aes(cipher_key, data[:10] + tag + n.to_bytes(2)) for n in range(64))
        data = data[:10] + mixed(data[10:], stream[: len(data) - 10])
    return data + tag


ENVELOPES = {"open": Envelope(), "signed": Envelope(KEY), "encrypted": Envelope(KEY, True)}


def written_by_hand():
    """The page's examples, each as its direction, its number and its payload."""

    def check(*parts):
        return (sum(map(crc, parts)) % 2**32).to_bytes(4)

    def unflagged(part):
        return bytes([part[0] - 0x80]) + part[1:]

    a = bytes([0x81, 0, 0x28, 0, 1, 2, 5, 6, 9, 10])
    b = bytes([0x81, 1, 0x28, 1, 3, 4, 7, 8, 11, 12])
    c = bytes([0x81, 0x82, 0x20, 6, *range(13, 19)])
    one, two = b"\xff\0\0\0" + TEXT[:22].encode(), b"\xff\x81\0\x16" + TEXT[22:].encode()
    parity = bytes([0x80, 0x80, 0x83, 10]) + mixed(*(part[:1] + part[2:] for part in (a, b, c)))
    pieces = bytes([0, 1, 1, 0]) + b[:8], bytes([0, 1, 0x81, 2]) + b[8:]
    return [
        *((0x80, NUMBER, payload) for payload in (unflagged(a), unflagged(b), c, parity, *pieces)),
        (0xFF, NUMBER, bytes([0, 2, 0, 1]) + check(a, c) + b"\x40"),
        (0xFF, NUMBER, bytes([0x80, 2, 1, 3]) + check(a, b, c)),
        (0xFF, NUMBER, bytes([0, 2, 2, 0]) + check()),
        (0x80, REPLY, bytes([0x80, 3, 36, 10, 8, 0, 0]) + check()),
        (0xFF, REPLY, unflagged(one)),
        (0xFF, REPLY, two),
        (0x80, REPLY, bytes([0x80, 3, 36, 10, 8, 0, 0]) + check(two) + b"\x40"),
        (0x80, REPLY + 1, bytes([0x80, 3, 36, 0, 8, 0, 0]) + check(one, two)),
        (0xFF, REPLY + 1, bytes([0, 4, 0, 0, 0])),
    ]


def test_the_second_implementation_gives_the_published_answers():
    key = bytes.fromhex("2b7e151628aed2a6abf7158809cf4f3c")  # These are examples of RFC 4493.
    data = bytes.fromhex(
        "6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e5130c81c46a35ce411"
    )
    assert cmac(key, data[:16]).hex() == "070a16b46b4d4144f79bdd9dd04a287c"
    assert cmac(key, data).hex() == "dfa66747de9ae63030ca32611497c827"
    assert crc(b"123456789") == 0xCBF43926


def test_the_page_s_vectors_are_those_of_the_second_implementation():
    page = (ROOT / "docs/confirmed-delivery.md").read_text().split("## Test vectors")[1]
    shown = [bytes.fromhex(line) for line in re.findall("^(?:[0-9a-f]{2} ?)+$", page, re.M)]
    examples = written_by_hand()
    others = [sealed(*examples[n], mode) for mode in ("open", "encrypted") for n in (0, 2, 10)]
    assert shown == [*keys_of(7), *(sealed(*example) for example in examples), *others]


def test_thinwire_writes_and_reads_the_page_s_payloads():
    (parts,) = cut_speech(Speech(DIGITS, 400, Block(np.arange(1, 19).reshape(9, 2))), 11)
    text, fetch = cut_text(TEXT, 26), Fetch(36, 10, 256, 0, Held())
    ours = [
        *((Part(part), part == parts[-1]) for part in parts),
        (parity_of(parts), True),
        *((piece, False) for piece in pieces_of(parts[1], 12)),
        (Acknowledgement(State.OK, Held.of({0: parts[0], 2: parts[2]})), False),
        (Acknowledgement(State.WHOLE, Held.of(dict(enumerate(parts)))), True),
        (Acknowledgement(State.FULL), False),
        (fetch, True),
        *((Part(part), part == text[-1]) for part in text),
        (fetch._replace(held=Held.of({1: text[1]})), True),
        (fetch._replace(listen_s=0, held=Held(check=payloads.check_of(text))), True),
        (NoReply(State.OK), False),
    ]
    theirs = [payload for _, _, payload in written_by_hand()]
    assert [payloads.write(*pair) for pair in ours] == theirs
    assert list(map(payloads.read, theirs)) == ours


@pytest.mark.parametrize("mode", ENVELOPES)
@given(st.integers(1, 65_535), st.integers(0, 2**24 - 1), st.binary(min_size=5, max_size=1000))
def test_any_envelope_is_that_of_the_second_implementation(mode, sender, number, payload):
    envelope = ENVELOPES[mode]
    for direction in UP, DOWN:
        data = sealed(direction, number, payload, mode, sender)
        assert envelope.seal(direction, sender, number, payload) == data
        assert envelope.open(direction, data) == (sender, number, payload)


@pytest.mark.parametrize("mode", ENVELOPES)
def test_a_datagram_that_is_changed_cut_or_reflected_is_dropped(mode):
    envelope = ENVELOPES[mode]
    data = envelope.seal(UP, 7, NUMBER, message()[0])
    flipped = [mixed(data, (1 << bit).to_bytes(len(data))) for bit in range(8 * len(data))]
    for other in [*flipped, *(data[:size] for size in range(len(data))), data + b"\0"]:
        assert envelope.open(UP, other) is None
    assert envelope.open(DOWN, data) is envelope.open(DOWN, b"\xff" + data[1:]) is None
    assert [name for name, other in ENVELOPES.items() if other.open(UP, data)] == [mode]


def test_a_sender_s_key_speaks_and_hears_only_as_its_id():
    team, own, part = Envelope(KEY, True), Envelope(sender_key(KEY, 7), True, 7), message()[0]
    assert team.open(UP, own.seal(UP, 7, 1, part)) == (7, 1, part)
    assert own.open(DOWN, team.seal(DOWN, 7, 1, part)) == (7, 1, part)
    for borrowed in own, replace(own, key_is_for=8), replace(own, key_is_for=None):
        assert team.open(UP, borrowed.seal(UP, 8, 1, part)) is None
        assert borrowed.open(DOWN, team.seal(DOWN, 8, 1, part)) is None


def test_no_nonce_is_used_for_two_plaintexts_even_if_the_counter_is():
    plaintexts = {}
    for seed in range(5):  # Each run draws the same numbers, as a sender with no entropy would.
        run = simulation(ROUGH, link=replace(LORA, parity=2), key=KEY, encrypt=True)
        run.start_sender(7).submit(message(seed=seed, link=run.link))
        run.store.queue_reply(7, TEXT * 3 + str(seed))
        settle(run)
        for data in (sent.data for sent in run.sent):
            opened = run.envelope.open(data[0], data)
            assert plaintexts.setdefault(data[:10] + data[-4:], opened) == opened
    assert len({nonce[:10] for nonce in plaintexts}) < len(plaintexts)


@pytest.mark.parametrize("url", ["udp://127.0.0.1:1", "kiss+tcp://127.0.0.1:1"])
@pytest.mark.parametrize("key", [None, KEY])
def test_receivers_of_the_first_format_drop_every_datagram(url, key):
    carrier = carrier_for(url, Security(shared=key))
    receiver = first_envelope.envelope_for(carrier, first_envelope.DOWN)
    for direction, number, payload in written_by_hand():
        try:
            _, datagram = receiver.unwrap(Envelope(key).seal(direction, 7, number, payload))
        except first_envelope.Rejected:
            continue
        assert parse(datagram, shipped_codec_for) is None


def test_a_datagram_has_14_bytes_besides_its_speech():
    parts = message(126)
    sizes = [len(Envelope(KEY, True).seal(UP, 7, 0, part)) for part in parts]
    assert sum(sizes) == 126 * 2 + 14 * len(parts) and max(sizes) == 50


@pytest.fixture(scope="module")
def voice(tmp_path_factory):
    plan = load_plan("voice")
    path = write_wav(tmp_path_factory.mktemp("voice") / "a.wav", say("four two six", pause_s=0.3))
    opened = open_input(plan, path)
    stream = opened.pipeline(plan, plan.encoder).run(opened.messages)
    return Speech(plan.codec, 400, join_blocks([m for m in stream if isinstance(m, Block)]))


@pytest.mark.parametrize("mtu", [22, 36, 222])
def test_a_variable_rate_codec_crosses_any_link_in_parts_that_decode_alone(voice, mtu):
    run = simulation(ROUGH, link=replace(LORA, mtu=mtu))
    run.find_codec = shipped_codec_for
    run.start_station()
    (parts,) = cut_speech(voice, run.link.part_bytes)
    run.start_sender(7).submit(parts)
    settle(run)
    (stored,) = run.store.messages.values()
    whole = utterance_of(7, 0, stored, shipped_codec_for)
    assert whole.lost == 0 and len(whole.codes) == len(voice.codes.data)
    alone = [utterance_of(7, 0, {n: part}, shipped_codec_for) for n, part in enumerate(parts)]
    assert np.array_equal(np.concatenate([one.codes for one in alone]), whole.codes)
    assert max(len(sent.data) for sent in run.sent) <= mtu


@pytest.mark.parametrize("bits", [(3,), (8, 8), (13, 7), (32,) * 5])
@pytest.mark.parametrize(("frames", "part_bytes"), [(1, 12), (700, 12), (2500, 245)])
def test_any_fixed_rate_codec_is_cut_into_messages_that_hold_all_of_it(bits, frames, part_bytes):
    codec, codes = codec_with(bits), codes_of(frames, bits)
    messages = cut_speech(Speech(codec, 25 * sum(bits), Block(codes)), part_bytes)
    heard = [utterance_of(7, 0, dict(enumerate(parts)), finder(codec)) for parts in messages]
    assert np.array_equal(np.concatenate([one.codes for one in heard]), codes)
    for parts in messages:
        assert payloads.is_whole(dict(enumerate(parts))) and max(map(len, parts)) <= part_bytes


def test_a_lost_ending_is_not_a_small_loss():
    parts = dict(enumerate(cut_speech(speech(500), 41)[0]))
    gap = utterance_of(7, 0, {n: part for n, part in parts.items() if n != 3}, finder())
    assert gap.lost == pytest.approx(18 / 500) and not gap.doubts
    parts.popitem()
    cut_short = utterance_of(7, 0, parts, finder())
    assert cut_short.lost > 0.5 and cut_short.doubts == (NO_ENDING,)


@given(st.text(min_size=1, max_size=200), st.integers(12, 60), st.integers(0, 999))
def test_parity_or_pieces_of_any_sizes_give_back_a_part(text, part_bytes, seed):
    parts, random = cut_text(text, part_bytes), Random(seed)
    assert text_of(parts) == text
    others = dict(enumerate(parts))
    missing = others.pop(random.randrange(len(parts)))
    small, large = pieces_of(missing, 12), pieces_of(missing, 21)
    for helpers in [parity_of(parts)], [*small[2:], *large[:1], *small[:1]]:
        repair = Repair()
        for payload in random.sample(helpers, len(helpers)):
            repair.add(payload)
        assert repair.take_part(others) == missing and not repair
