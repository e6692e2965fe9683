"""One server, with handsets good and bad, on real sockets."""

import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from tests.support.network import (
    PATIENCE_S,
    Bench,
    Peer,
    alone,
    frames_of,
    hello_of,
    message_in,
    metrics_of,
    send,
    serving,
    sessions_of,
    tapped,
    toy_plan,
    until,
    utterances_sent,
)
from tests.support.speech import DIGITS, ROOT, VOICES, say
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.channel.packets import Header, PacketFormat
from thinwire.stages.errors import InputError, LinkError
from thinwire.stages.messages import Block, EndOfStream, Packet, Result, Start
from thinwire.transports.session.wire import Answered, Goodbye, Ping, Welcome

SPEECH = say("four two seven")
ONE_UTTERANCE = {"endpointer.pause_ms": 5000}
EXCHANGE = ROOT / "tests" / "fixtures" / "v1" / "wire.json"


@pytest.fixture
def plan():
    return toy_plan()


@pytest.mark.parametrize("graph", ["thesis", "digits"])
def test_twenty_handsets_each_get_what_they_would_get_alone(graph):
    plan = load_plan(graph)
    speeches = [say(f"{DIGITS[n % 10]} {DIGITS[n // 2]}", VOICES[n % 3]) for n in range(20)]
    expected = [alone(plan, speech) for speech in speeches]
    assert len({tuple(results) for results in expected}) == 20
    with serving(plan) as server, ThreadPoolExecutor(20) as pool:
        assert list(pool.map(lambda speech: send(plan, server.url, speech), speeches)) == expected


def test_one_server_takes_every_rate_of_its_codec_at_once():
    plans = [load_plan().at_bit_rate(rate) for rate in (200, 400, 800, 1600)]
    expected = [alone(plan, SPEECH) for plan in plans]
    assert [hello_of(plan).description["frame_bits"] for plan in plans] == [8, 16, 32, 64]
    with serving(load_plan()) as server, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda plan: send(plan, server.url, SPEECH), plans)) == expected
        with Peer(server.url, replace(hello_of(plans[2]), codec="")) as released:
            released.say(*utterances_sent(plans[2], SPEECH)[0])
            assert released.hear() == expected[2][0]


def test_a_handset_of_another_codec_is_told_so_by_name():
    digits, thesis = load_plan(), load_plan("thesis")
    warped = load_plan(settings={"plp.warp": 1.1})
    for server, hello, reason in (
        (digits, hello_of(thesis), r"codec custom-\w{8}, but the server reads digits-1"),
        (digits, hello_of(warped), r"custom-\w{8} \(the same codebook, with other settings\)"),
        (thesis, hello_of(digits), "codec digits-1, but the server reads custom-"),
        (thesis, replace(hello_of(digits), codec=""), "codec digits-1, but the server reads"),
        (digits, replace(hello_of(thesis), codec=""), "codebook is '"),
    ):
        bench = Bench(sessions_of(server)[0])
        bench.say("a", hello)
        assert re.search(reason, bench.replies()[0].reason)


def test_interleaved_packets_reach_the_right_stream(plan):
    speeches = [say("four"), say("seven")]
    with (
        serving(plan) as server,
        Peer(server.url, hello_of(plan)) as a,
        Peer(server.url, hello_of(plan)) as b,
    ):
        ours, theirs = (utterances_sent(plan, speech)[0] for speech in speeches)
        for place in range(max(len(ours), len(theirs))):
            a.say(*ours[place : place + 1])
            b.say(*theirs[place : place + 1])
        assert [[a.hear()], [b.hear()]] == [alone(plan, speech) for speech in speeches]


def test_a_turn_is_short_however_much_a_handset_sends_or_claims(plan):
    open_session, counters = sessions_of(plan)
    bench = Bench(open_session)
    bench.say("a", hello_of(plan), *(m for run in utterances_sent(plan, SPEECH) for m in run))
    assert counters.frames == 0
    bench.server.step()
    assert bench.replies() == [Welcome(), alone(plan, SPEECH)[0], Answered()]

    bench, layout = Bench(open_session), PacketFormat.of(plan.format_of("packetizer"))
    gaps = [Packet(layout.write(Header(start, 1000), [0])) for start in range(20)]
    bench.say("b", hello_of(plan), *gaps)
    before = counters.frames
    bench.server.step()
    assert 900 < counters.frames - before <= 1001


def test_a_handset_that_outruns_the_server_is_worked_for_before_more_is_read(plan, monkeypatch):
    monkeypatch.setattr("thinwire.graphs.live.recognizer._MAX_HELD_BYTES", 1000)
    speech, (open_session, counters) = np.tile(SPEECH, 10), sessions_of(plan)
    bench, sent = Bench(open_session), utterances_sent(plan, speech)
    bench.say("a", hello_of(plan), *(message for run in sent for message in run))
    assert sum(len(run) - 1 for run in sent) - counters.packets < 8
    assert [reply for reply in bench.run() if isinstance(reply, Result)] == alone(plan, speech)


def test_odd_sample_rates_do_not_shut_out_the_usual_ones(plan):
    bench = Bench(sessions_of(plan)[0])
    for rate_hz in [*range(9000, 9017), 44100]:
        bench.say(rate_hz, replace(hello_of(plan), source_hz=rate_hz))
    *taken, refused, usual = bench.replies()
    assert [*taken, usual] == [Welcome()] * 17
    assert "too many unusual sample rates" in refused.reason


def test_a_timer_closes_an_utterance_whose_last_packet_and_end_are_lost(plan):
    (*packets, last, end), second, _ = utterances_sent(plan, SPEECH)
    bench = Bench(sessions_of(plan)[0], wait_s=5)
    bench.say("a", hello_of(plan), *packets[:4])
    assert bench.run(4.9) == [Welcome()]
    (result,) = bench.run(0.2)
    assert result.text.startswith("20-0-")
    assert bench.run(6) == []

    # If the handset was only held up, the rest is not thrown away.
    bench.say("a", *packets[4:], last, end, *second)
    rest, answered, *later = bench.run()
    frames = alone(plan, SPEECH)[0].text.split("-")[0]
    assert rest.text.startswith(f"{frames}-20-")
    assert [answered, *later] == [Answered(), alone(plan, SPEECH)[1], Answered()]


def test_what_a_later_version_adds_is_skipped(plan):
    hello, first = hello_of(plan), utterances_sent(plan, SPEECH)[0]
    hello = replace(hello, description={**hello.description, "novel": {1: [b"x"]}})
    with serving(plan) as server, Peer(server.url, hello) as peer:
        peer.say(*first[:2])
        peer.socket.send_multipart([b"", msgpack.packb([99, "novel"])])
        peer.say(*first[2:])
        assert peer.hear() == alone(plan, SPEECH)[0]


def test_partial_results_come_only_when_asked_for(plan):
    with serving(plan) as server:
        assert send(plan, server.url, SPEECH) == alone(plan, SPEECH)
        guesses = send(plan, server.url, SPEECH, partials=True)
    assert guesses == alone(plan, SPEECH, partials=True)
    assert [result.final for result in guesses] == [False, True] * 3


def test_zeromq_adds_two_bytes_to_a_packet_and_thinwire_none(plan):
    with serving(plan) as server, tapped(server.url) as tap:
        send(plan, tap.url, SPEECH)
    for *packets, _ in utterances_sent(plan, SPEECH):
        assert b"".join(bytes([0, len(p.data)]) + p.data for p in packets) in tap.sent


def test_a_version_1_exchange_still_goes_byte_for_byte(plan):
    with serving(plan) as server, Peer(server.url) as peer:
        for sender, *frames in json.loads(EXCHANGE.read_text()):
            if sender == "handset":
                peer.socket.send_multipart([bytes.fromhex(frame) for frame in frames])
            else:
                while isinstance(message_in(answer := peer.socket.recv_multipart()), Ping):
                    pass
                assert [frame.hex() for frame in answer] == frames


def test_an_utterance_whose_last_packet_is_lost_is_answered_at_once(plan):
    *packets, _, end = utterances_sent(plan, SPEECH)[0]
    with serving(plan) as server, Peer(server.url, hello_of(plan)) as peer:
        peer.say(*packets, end)
        assert peer.hear().text.startswith(f"{5 * len(packets)}-0-")
        assert peer.hear() == Answered()


def test_a_mismatch_is_refused_with_the_reason_at_both_ends(caplog):
    plan = load_plan("thesis")
    checkpoint = plan.model.checkpoints["vq_encoder"]
    other = replace(
        checkpoint, arrays={**checkpoint.arrays, "codewords": checkpoint.arrays["codewords"] * 0.99}
    )
    retrained = replace(plan.model, checkpoints={**plan.model.checkpoints, "vq_encoder": other})
    with serving(plan) as server:
        for handset, reason in (
            (load_plan("thesis", retrained), "the handset uses the codec custom-"),
            (load_plan("thesis", settings={"packetizer.fec": 7}), "fec is 7 at the sender"),
        ):
            with pytest.raises(LinkError, match=f"refuses this handset: .*{reason}"):
                send(handset, server.url, SPEECH)
            assert reason in caplog.text
        with Peer(server.url) as peer:
            peer.say(replace(hello_of(plan), version=2))
            assert "wire version 2" in peer.hear().reason
        assert "wire version 2" in caplog.text


@pytest.mark.parametrize(
    "frames",
    [
        [b"", b"\xc1"],
        [b"a", b"b", b"c"],
        frames_of(Start()),
        frames_of(Welcome()),
        frames_of(Block(np.zeros(3))),
    ],
)
def test_a_malformed_message_costs_only_its_handset(plan, frames):
    first = utterances_sent(plan, SPEECH)[0]
    with serving(plan) as server, Peer(server.url, hello_of(plan)) as good:
        good.say(*first[:2])
        with Peer(server.url, hello_of(plan)) as bad:
            bad.socket.send_multipart(frames)
            assert "malformed" in bad.hear().reason
        good.say(*first[2:])
        assert good.hear() == alone(plan, SPEECH)[0]


def test_strangers_and_oversized_messages_are_shrugged_off(plan):
    with serving(plan) as server:
        with socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2]))) as browser:
            browser.sendall(b"GET / HTTP/1.1\r\n\r\n")
        with Peer(server.url) as early:
            early.say(Packet(b"before hello"))
            assert early.hear().retry
        with Peer(server.url, hello_of(plan)) as large:
            large.say(Packet(bytes(70_000)))
            until(lambda: server.state.endings["lost"])
        assert server.counters.packets == 0
        assert send(plan, server.url, SPEECH) == alone(plan, SPEECH)


def test_a_stage_that_raises_costs_only_that_stream(plan):
    with serving(toy_plan({"toy_recognizer.fail_after": 60})) as server:
        with pytest.raises(InputError, match="stage 'toy_recognizer' failed: ZeroDivisionError"):
            send(toy_plan(ONE_UTTERANCE), server.url, SPEECH)
        assert send(plan, server.url, say("two")) == alone(plan, say("two"))


def test_the_limit_on_length_is_for_each_utterance(plan):
    with serving(plan, longest_s=1.5) as server:
        assert send(plan, server.url, SPEECH) == alone(plan, SPEECH)
        with pytest.raises(InputError, match=r"longer than the server's limit of 1\.5 s"):
            send(toy_plan(ONE_UTTERANCE), server.url, SPEECH)


def test_a_full_server_turns_handsets_away_until_one_vanishes(plan, caplog):
    with serving(plan, handsets=1) as server:
        with Peer(server.url, hello_of(plan)) as first:
            first.say(*utterances_sent(plan, SPEECH)[0][:2])
            with Peer(server.url) as second:
                second.say(hello_of(plan))
                assert second.hear() == Goodbye("it has no room for more handsets", retry=True)
        assert send(plan, server.url, SPEECH) == alone(plan, SPEECH)
    assert "dropped handset 1: the connection was lost" in caplog.text


def test_an_idle_handset_is_dropped(plan):
    with serving(plan, idle_s=0.2) as server, Peer(server.url, hello_of(plan)) as peer:
        assert peer.hear() == Goodbye("the handset was silent for 0.2 s", retry=True)
        assert len(server.state.sessions) == 0


def test_stopping_lets_an_utterance_finish_and_admits_nobody(plan):
    first = utterances_sent(plan, SPEECH)[0]
    with (
        serving(plan, drain_s=PATIENCE_S, quiet_s=0) as server,
        Peer(server.url, replace(hello_of(plan), partials=True)) as peer,
    ):
        peer.say(*first[:3])
        assert not peer.hear().final
        with Peer(server.url, hello_of(plan)) as quiet:
            server.stop.set()
            assert quiet.hear().retry
            quiet.say(hello_of(plan))
            assert quiet.hear() == Goodbye("it is shutting down", retry=True)
        peer.say(*first[3:])
        assert [peer.hear(), peer.hear()] == [alone(plan, SPEECH)[0], Answered()]
        assert peer.hear().retry
        server.thread.join(PATIENCE_S)
        assert not server.thread.is_alive()


def test_stopping_waits_for_speech_whose_first_packet_is_still_to_come(plan):
    with (
        serving(plan, drain_s=PATIENCE_S, quiet_s=PATIENCE_S) as server,
        Peer(server.url, hello_of(plan)) as peer,
    ):
        server.stop.set()
        with pytest.raises(LinkError, match="no answer"):
            until(lambda: not send(plan, server.url, SPEECH, timeout_s=0.5))
        peer.say(*utterances_sent(plan, SPEECH)[0], EndOfStream())
        assert [peer.hear() for _ in range(3)] == [
            alone(plan, SPEECH)[0],
            Answered(),
            EndOfStream(),
        ]


def test_the_counters_add_up():
    plan = toy_plan({"channel.loss": 0.3})
    with serving(toy_plan()) as server:
        results = send(plan, server.url, SPEECH)
        until(lambda: server.state.endings["finished"])
        values = metrics_of(server)
    frames, lost = (sum(int(r.text.split("-")[n]) for r in results) for n in (0, 1))
    assert values["thinwire_frames_total",] == frames
    assert values["thinwire_frames_lost_total",] == lost > 0
    assert values["thinwire_latency_seconds_count",] == 3
    assert values["thinwire_streams_total", "finished"] == 1
    assert values["thinwire_handsets",] == 0


@pytest.mark.parametrize("cut", ["toy_encoder", "endpointer", "resampler"])
def test_a_graph_may_be_cut_at_codes_or_at_audio_of_any_rate(tmp_path, cut):
    stages = ["toy_fault", "resampler", "endpointer", "toy_encoder", "toy_recognizer"]
    at = stages.index(cut) + (cut == "toy_encoder")
    graph = tmp_path / "cut.yaml"
    graph.write_text(json.dumps({"version": 1, "parts": {"near": stages[:at], "far": stages[at:]}}))
    plan, speech = toy_plan(graph=graph), SPEECH.repeat(2)
    with serving(plan, longest_s=1.5) as server:
        assert send(plan, server.url, speech, rate_hz=16000.0) == alone(
            plan, speech, rate_hz=16000.0
        )
        for rows in (np.full((2, 1), 256), np.full(2, np.nan), np.full(2, 9000, np.int16)):
            with Peer(server.url, hello_of(plan)) as peer:
                peer.say(Start(), Block(rows))
                assert "malformed stream" in peer.hear().reason


def test_the_limit_on_length_counts_from_a_bitstream_endpointer_too(tmp_path):
    parts = {"near": ["gsm_encoder"], "far": ["codec_endpointer", "toy_recognizer"]}
    (graph := tmp_path / "cut.yaml").write_text(json.dumps({"version": 1, "parts": parts}))
    plan = toy_plan(graph=graph)
    assert len(expected := alone(plan, SPEECH)) == 3
    with serving(plan, longest_s=1.5) as server:
        assert send(plan, server.url, SPEECH) == expected
