"""The node's and the modem's sketches on a stand-in for each board, and their guide."""

import math
import re
import select
import socket
from contextlib import ExitStack
from random import Random

import pytest

from benchmarks.c_library.builds import output_of
from tests.support.c_handset import RATE, SPEECH, scene, talk
from tests.support.network import PATIENCE_S, Process, until
from tests.support.radio import plugged_in
from tests.support.sketches import BOARDS, Workshop, air, powered
from tests.support.speech import ROOT
from tests.support.station import recognized
from thinwire.cli.demonstration import SENTENCE
from thinwire.station.records import ReplyState
from thinwire.station.store import Store
from thinwire.transports.carriers.kiss_frames import KissReader, kiss_frame
from thinwire.transports.confirmed.envelope import (
    ENVELOPE_BYTES,
    HEADER_BYTES,
    UP,
    Envelope,
    sender_key,
)
from thinwire.transports.datagram.airtime import lora_airtime_s

GUIDE = (ROOT / "docs" / "build-a-node.md").read_text()
TEAM_KEY = bytes(range(16))
IDS = {"heltec": 7, "rak": 8}
RADIO = {"FREQUENCY_MHZ": 869.525}


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    return Workshop(tmp_path_factory.mktemp("sketches"))


def node_for(workshop, board):
    key = f'"{sender_key(TEAM_KEY, IDS[board]).hex()}"'
    return workshop.sketch("Node", board, NODE_ID=IDS[board], KEY=key, ENCRYPT="true", **RADIO)


@pytest.fixture
def modem(workshop, tmp_path):
    """A modem, with the test at the far end of its serial line and of the air."""
    ours, theirs = socket.socketpair()
    program = workshop.sketch("Modem", "rak", **RADIO)
    with (
        ours,
        theirs,
        air() as (antenna, far),
        powered(program, tmp_path, antenna, theirs.fileno()) as board,
    ):
        board.serial, board.far = ours, far
        ours.settimeout(PATIENCE_S)
        far.settimeout(PATIENCE_S)
        yield board


def words_in(text):
    return set(re.findall(r"\w+", text.lower()))


def test_each_board_talks_through_the_other_to_a_station_and_gets_a_reply(workshop, tmp_path):
    (key := tmp_path / "team.key_shared").write_text(f'shared-key = "{TEAM_KEY.hex()}"\n')
    key.chmod(0o600)
    flags = re.search(r"baud=115200' \\\n +(--pace .*)", GUIDE)[1].split()
    with ExitStack() as stack:
        antennas = {}
        for board, other in zip(BOARDS, reversed(BOARDS), strict=True):
            antennas[board], far = stack.enter_context(air())
            serial = stack.enter_context(plugged_in(device := tmp_path / f"{other}-tty"))
            program = workshop.sketch("Modem", other, **RADIO)
            stack.enter_context(powered(program, tmp_path / f"{other}-modem", far, serial))
            flags += ["--bind", f"serial://{device}?baud=115200"]
        base = Process("station", tmp_path / "base", "--key", key, "--encrypt", *flags)
        assert stack.enter_context(base).url
        store = stack.enter_context(Store(tmp_path / "base"))

        def start(stack):
            return [
                stack.enter_context(powered(node_for(workshop, board), tmp_path / board, antenna))
                for board, antenna in antennas.items()
            ]

        with ExitStack() as first_run:
            nodes = start(first_run)
            for node in nodes:
                node.put("speech.raw", scene(SPEECH))
            entries = recognized(store, 2)
            assert sorted((e.sender, e.codec, e.lost) for e in entries) == [
                ("7", "voice-2", 0),
                ("8", "voice-2", 0),
            ]
            for entry in entries:
                assert entry.duration_s == pytest.approx(len(SPEECH) / RATE + 0.2, abs=0.1)
                assert len(words_in(entry.text) & words_in(SENTENCE)) >= len(words_in(SENTENCE)) / 2
            store.add_reply(None, "Grüße\x1b[2J\x9b\nstay")
            until(lambda: all(r.state is ReplyState.DELIVERED for r in store.replies()))
        for node in nodes:
            assert node.output == ["ready", "sent", "delivered", "reply: Grüße [2J  stay"]
            assert len({line for line in node.trace if line.startswith("saved ")}) == 2
            assert node.trace.count("lit") >= 2

        # After the power has been off, the numbers go on from what the flash memory holds.
        with ExitStack() as second_run:
            nodes = start(second_run)
            for node in nodes:
                node.put("speech.raw", scene(talk(0.5)))
            until(lambda: all("delivered" in node.output for node in nodes))
        assert [node.output for node in nodes] == [["ready", "sent", "delivered"]] * 2


@pytest.mark.parametrize("board", BOARDS)
def test_the_counter_outlasts_the_power_and_trouble_is_reported(workshop, tmp_path, board):
    def first_number(*troubles):
        with air() as (antenna, far), powered(node_for(workshop, board), tmp_path, antenna) as node:
            for trouble in troubles:
                node.put(trouble)
            node.put("speech.raw", scene(talk(0.3)))
            far.settimeout(PATIENCE_S)
            while not (opened := Envelope(TEAM_KEY, True).open(UP, far.recv(255))).payload[0] & 127:
                pass  # This is a fetch.
        return opened.number, node.output

    (before, _), (after, lines) = first_number(), first_number("worn-out", "flood")
    assert "problem: some audio was lost" in lines
    assert "problem: the flash memory cannot be written" in lines
    (tmp_path / "worn-out").unlink()
    assert 0 < (first_number()[0] - before) % (1 << 24) <= 1024
    assert after != before


@pytest.mark.parametrize(
    ("settings", "line"),
    [
        ({}, "Set FREQUENCY_MHZ in examples/common/radio_settings.h."),
        ({"ENCRYPT": "true", **RADIO}, "ENCRYPT needs a KEY."),
    ],
)
def test_a_node_that_is_not_set_up_says_so_and_stays_silent(workshop, tmp_path, settings, line):
    program = workshop.sketch("Node", "rak", **settings)
    with air() as (antenna, _), powered(program, tmp_path, antenna) as node:
        assert until(lambda: node.output)[0] == line
    assert "transmit" not in node.trace


def test_the_button_the_light_and_the_key(tmp_path):
    handset, program = ROOT / "handset", tmp_path / "parts"
    folders = "-I", handset / "src", "-I", handset / "examples" / "Node"
    output_of("g++", *folders, ROOT / "tests" / "handset" / "node_parts.cpp", "-o", program)
    assert output_of(program).decode().splitlines() == [
        "a press of 1 s: 1 utterance, 1.19 s",
        "a press that bounces: 1 utterance, 1.39 s",
        "stuck for 60 s, and then a press: 2 utterances, 29.18 s",
        "sent:      .#......................................",
        "delivered: .#.#.#..................................",
        "reply:     ....#####.#####.#####...................",
        "waiting:   #...................#...................",
        "keys: 00ff10a00123456789abcdefabcdef09 bad bad bad",
    ]


def test_the_modem_passes_any_bytes_both_ways(modem):
    random = Random(0)
    frames = [b"\xc0\xdb\xdc\xdd", b"\xdb" * 255, *(random.randbytes(n) for n in (1, 15, 128))]
    # Before them come a setting of a TNC, a frame for another port, and one too long for LoRa.
    ignored = b"\xc0\x01\x32\xc0" + kiss_frame(b"other", port=1) + kiss_frame(bytes(256))
    modem.serial.sendall(ignored + b"".join(map(kiss_frame, frames)))
    assert [modem.far.recv(999) for _ in frames] == frames
    modem.put("damage")
    reader, heard = KissReader(), []
    for frame in (b"damaged", *frames):
        modem.far.send(frame)
    while len(heard) < len(frames):
        heard += reader.feed(modem.serial.recv(999))
    assert heard == frames


def test_the_modem_waits_for_a_free_channel(modem):
    busy, _ = modem.put("busy"), modem.put("preamble")
    modem.serial.sendall(kiss_frame(b"wait"))
    until(lambda: modem.trace.count("scan") >= 3)
    # A scan would have broken off the reception, so it came only when the preamble led to nothing.
    assert modem.trace[:3] == ["begin", "preamble", "preamble"]
    assert "transmit" not in modem.trace
    assert not select.select([modem.far], [], [], 0)[0]
    busy.unlink()
    assert modem.far.recv(999) == b"wait"


@pytest.mark.parametrize(("during", "first"), [(b"scan", b"one"), (b"transmit", b"two")])
def test_a_radio_that_was_reset_is_set_up_again(modem, during, first):
    modem.put("reset", during)
    modem.serial.sendall(kiss_frame(b"one") + kiss_frame(b"two"))
    assert modem.far.recv(999) == first


def message_airtime_s(bit_rate, spreading_factor, mtu=128, acknowledgement_bytes=19):
    overhead = ENVELOPE_BYTES + HEADER_BYTES
    full, rest = divmod(math.ceil(5 * bit_rate / 8), mtu - overhead)
    sizes = [mtu] * full + [rest + overhead] * bool(rest) + [acknowledgement_bytes]
    return sum(lora_airtime_s(size, spreading_factor) for size in sizes)


def test_the_guides_airtimes_and_paces():
    def row(factor):
        times = [f"{message_airtime_s(rate, factor):.2f}" for rate in (200, 400, 700, 1200, 3200)]
        # The station counts four bytes more for each KISS frame, and none has fewer than 15.
        pace = min(8 * (size + 4) / lora_airtime_s(size, factor) for size in range(15, 256))
        return f"| {factor} | {' | '.join(times)} | {int(pace) // 10 * 10} |"

    assert re.findall(r"^\| \d+ \|.*", GUIDE, re.MULTILINE) == list(map(row, range(7, 13)))
    assert f"--pace {row(7).split()[-2]} " in GUIDE
