"""The C node's bytes: its envelope, its airtime, KISS, and input of every kind."""

from itertools import product
from random import Random

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from tests.support.c_node import Event, Node, Status, record
from tests.support.confirmed import KEY, simulation
from tests.support.speech import ROOT
from thinwire.stages.errors import LinkError
from thinwire.transports.carriers import kiss_frames
from thinwire.transports.confirmed import payloads
from thinwire.transports.confirmed.envelope import DOWN, UP, Envelope, sender_key
from thinwire.transports.confirmed.parts import cut_text
from thinwire.transports.confirmed.payloads import Acknowledgement, Held, NoReply, Part
from thinwire.transports.datagram.airtime import lora_airtime_s

NUMBER, REPLY_NUMBER = 0x123456, 0xABCDEF
SLOTS = record(NUMBER, REPLY_NUMBER), record(0, saves=0)
ENVELOPES = [Envelope(), Envelope(KEY), Envelope(KEY, encrypt=True)]


def start(driver, envelope, **config):
    key = sender_key(KEY, 7) if envelope.key else b""
    assert driver.init(SLOTS, key=key, encrypt=envelope.encrypt, **config) is Status.OK


def transmitted(driver, polls):
    calls = [driver.call("poll", 1000 * n)[1] for n in range(polls)]
    return [data for callbacks in calls for name, data in callbacks if name == "transmit"]


def shown(driver, data):
    return [text for name, text in driver.call("receive", data, 0)[1] if name == "reply"]


def test_it_sends_the_manuals_test_vectors(node_driver):
    manual = (ROOT / "docs/confirmed-delivery.md").read_text()
    parts = "81 00 28 00 01 02 05 06 09 0a", "81 00 28 01 03 04 07 08 0b 0c"
    parts += ("81 80 20 06 0d 0e 0f 10 11 12",)
    for envelope in ENVELOPES:
        start(node_driver, envelope)
        for part in parts:
            node_driver.call("speak", bytes.fromhex(part))
        first, _, last = transmitted(node_driver, 4)
        assert f"\n{first.hex(' ')}\n" in manual
        assert f"\n{last.hex(' ')}\n" in manual


@pytest.mark.parametrize("envelope", ENVELOPES)
def test_datagrams_of_every_size_are_sealed_and_opened_as_in_python(node_driver, envelope):
    random = Random(0)
    for size in range(1, 242):
        start(node_driver, envelope, mtu=255)
        part = b"\x82\x80\x20\0" + (body := random.randbytes(size))
        node_driver.call("speak", part)
        assert transmitted(node_driver, 2) == [envelope.seal(UP, 7, NUMBER, part)]
        reply = envelope.seal(DOWN, 7, REPLY_NUMBER, b"\xff\x80\0\0" + body)
        assert shown(node_driver, reply) == [body]


@pytest.mark.parametrize("envelope", ENVELOPES)
def test_a_datagram_that_is_changed_or_not_ours_is_ignored(node_driver, envelope):
    start(node_driver, envelope)
    (part,) = cut_text("open the gate now", 41)
    good = envelope.seal(DOWN, 7, REPLY_NUMBER, part)
    bad = [(int.from_bytes(good) ^ 1 << bit).to_bytes(len(good)) for bit in range(8 * len(good))]
    bad += [good[:size] for size in range(len(good))] + [good + bytes(300)]
    bad += [other.seal(DOWN, 7, REPLY_NUMBER, part) for other in ENVELOPES if other != envelope]
    for fields in (UP, 7, REPLY_NUMBER), (DOWN, 8, REPLY_NUMBER), (DOWN, 7, REPLY_NUMBER - 1):
        bad.append(envelope.seal(*fields, part))
    assert not any(shown(node_driver, data) for data in bad)
    assert shown(node_driver, good) == [b"open the gate now"]


def test_the_firmwares_cipher_is_used_for_every_block(node_driver):
    def cipher(key, block):
        encryptor = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
        return bytes(byte ^ 0xFF for byte in encryptor.update(block.ljust(16, b"\0")))

    def xor(one, other):
        return bytes(a ^ b for a, b in zip(one, other, strict=False))

    start(node_driver, ENVELOPES[2], other_cipher=True)
    node_driver.call("speak", part := b"\x82\x80\x20\0hello")
    plain = bytes.fromhex("800007123456") + part  # With the byte before it, this fills one block.
    tag_key, cipher_key = (cipher(sender_key(KEY, 7), label) for label in (b"\x81", b"\x82"))
    doubled = int.from_bytes(cipher(tag_key, b"")) << 1
    subkey = (doubled ^ (doubled >> 128) * (1 << 128 | 0x87)).to_bytes(16)
    tag = cipher(tag_key, xor(b"\1" + plain, subkey))[:4]
    body = xor(plain[10:], cipher(cipher_key, plain[:10] + tag))
    assert transmitted(node_driver, 2) == [plain[:10] + body + tag]


def test_parts_of_two_replies_are_never_joined(node_driver):
    one, other = cut_text("a" * 30, 14), cut_text("b" * 30, 16)
    for parts in (one[0], other[1], other[2]), (one[2], other[0], other[1]), (one[0], other[0]):
        start(node_driver, envelope := Envelope())
        for part in (*parts, *one):
            assert not shown(node_driver, envelope.seal(DOWN, 7, REPLY_NUMBER, part))
        (fetch,) = transmitted(node_driver, 1)
        assert envelope.open(UP, fetch).number != REPLY_NUMBER


def random_payload(random, parts):
    """Something that a station might say, often with some of its bytes changed."""
    held = Held.of({n: part for n, part in enumerate(parts) if random.random() < 0.8})
    text = cut_text("x" * random.choice([9, 256, 300]), random.choice([12, 41, 245]))
    state = random.choice([0, 0, 0, 1, random.randrange(7)])
    choices = Acknowledgement(state, held), NoReply(state), Part(random.choice(text))
    data = bytearray(payloads.write(random.choice(choices), random.random() < 0.5))
    for _ in range(random.choice([0, 0, 1, 3])):
        data[random.randrange(min(len(data), 9))] = random.choice([0, 127, 128, 255, *data[:4]])
    if random.random() < 0.2:
        data = data[: random.randrange(len(data))] + random.randbytes(random.choice([0, 4, 240]))
    return bytes(data)


@pytest.mark.parametrize(("mtu", "parity"), [(22, 0), (51, 2), (255, 0)])
def test_random_input_with_a_right_tag_does_no_harm(node_driver, mtu, parity):
    random, run = Random(mtu), simulation()
    node = Node(node_driver, run, mtu=mtu, parity=parity, outbox_bytes=600)
    node.listen()
    parts = [b"\x81" + bytes([n | (n == 4) << 7]) + b"\x20\0" + bytes([n] * 8) for n in range(5)]
    number = 0
    for _ in range(4000):
        run.now_s += random.expovariate(0.5)
        if random.random() < 0.01:
            node.speak(parts)
        if data := node.next_datagram(run.now_s):
            opened = run.envelope.open(UP, data)
            assert len(data) <= mtu
            assert payloads.read(opened.payload)[0] is not None
            number = opened.number
        node.receive(run.envelope.seal(DOWN, 7, number, random_payload(random, parts)), run.now_s)
        if random.random() < 0.1:
            node.receive(b"\xff\0\7" + random.randbytes(random.randrange(300)), run.now_s)
    assert node.replies
    assert {Event.DELIVERED, Event.UNREADABLE, Event.SHUT_OUT} <= set(node.events)
    run.store.queue_reply(7, "still there?")
    run.run(600)
    assert (node.waiting, node.replies[-1]) == (0, "still there?")


def test_the_airtime_is_pythons(node_driver):
    for factor, size in product(range(7, 13), [*range(40), 222, 255]):
        airtime_us, _ = node_driver.call("airtime", factor, 0, 0, 0, size)
        assert airtime_us == round(1e6 * lora_airtime_s(size, factor))


def test_the_airtime_at_other_settings_is_semtechs(node_driver):
    settings = [7, 10, 11, 12], [7800, 62_500, 250_000, 500_000], [5, 8], [6, 255], [15, 255]
    for factor, bandwidth_hz, coding_rate, preamble, size in product(*settings):
        symbol_s = 2**factor / bandwidth_hz
        blocks = -((4 * factor - 8 * size - 44) // (4 * (factor - 2 * (symbol_s >= 0.016))))
        expected_us = 1e6 * symbol_s * (preamble + 4.25 + 8 + blocks * coding_rate)
        ours_us, _ = node_driver.call("airtime", factor, bandwidth_hz, coding_rate, preamble, size)
        assert expected_us - 1e-3 <= ours_us <= 1.001 * expected_us


def awkward_bytes(random, size):
    return bytes(random.choices(b"\xc0\xdb\xdc\xdd\x00\x01\x03\xf0\x9c", k=size))


@pytest.mark.parametrize(
    ("call", "to"), [("-", "-"), ("n0call-7", "-"), ("A", "W1AW-15"), ("N0CALL-0", "X-10")]
)
def test_kiss_frames_are_written_as_in_python(node_driver, call, to):
    random = Random(0)
    assert node_driver.call("kiss_init", call, to)[0]
    for data in [b"\xc0" * 255, *(awkward_bytes(random, size) for size in range(1, 256, 9))]:
        frame = data
        if call != "-":
            calls = map(kiss_frames.call_sign, [call, "THNWIR" if to == "-" else to])
            frame = kiss_frames.ui_frame(*calls, data)
        assert node_driver.call("kiss_write", data)[1] == [("line", kiss_frames.kiss_frame(frame))]
    assert node_driver.call("kiss_write", bytes(256))[1] == [("line", b"")]


@pytest.mark.parametrize("call", ["SEVEN77", "A-16", "A-", "-1", "A-01", "A-1x", "A_B", "A-150"])
def test_what_python_takes_for_no_call_sign_is_refused(node_driver, call):
    with pytest.raises(LinkError):
        kiss_frames.call_sign(call)
    for calls in (call, "-"), ("N0CALL", call), ("-", "N0CALL"):
        assert not node_driver.call("kiss_init", *calls)[0]


@pytest.mark.parametrize("call", ["-", "N0CALL-7"])
def test_a_noisy_line_gives_the_datagrams_that_python_finds(node_driver, call):
    random, reader, found = Random(0), kiss_frames.KissReader(), 0
    node_driver.call("kiss_init", call, "-")
    for _ in range(1500):
        to, via = random.choice(["N0CALL-7"] * 4 + ["N0CALL", "N0CAL-7"]), random.choice([0, 0, 8])
        frame = awkward_bytes(random, random.choice([0, 1, 20, 239, 255, 256, 400]))
        if random.random() < 0.8:
            frame = kiss_frames.ui_frame("W1AW", to, frame, ["WIDE1-1"] * via)
        line = bytearray(kiss_frames.kiss_frame(frame, port=random.random() < 0.1))
        if random.random() < 0.4:  # The source's call sign is spared, as a node does not read it.
            at = random.choice([n for n in range(len(line)) if not 9 <= n < 15])
            line[at : at + 1] = awkward_bytes(random, 1)
        frames = [frame for frame in reader.feed(bytes(line)) if frame]
        if call != "-":
            addressed = filter(None, map(kiss_frames.read_ui_frame, frames))
            frames = [data for _, destination, data in addressed if destination == call]
        expected = [("datagram", data) for data in frames if 0 < len(data) <= 255]
        assert node_driver.call("kiss_read", bytes(line))[1] == expected
        found += len(expected)
    assert found > 200
