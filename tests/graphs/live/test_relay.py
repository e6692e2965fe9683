"""The link is simulated once, with the same damage, wherever it runs."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.calls import needs_amr
from tests.support.network import (
    TOY_GRAPH,
    Peer,
    alone,
    hello_of,
    listening,
    relaying,
    send,
    serving,
    toy_plan,
    until,
    unused_url,
    utterances_sent,
)
from tests.support.speech import say
from thinwire.graphs.live.simulation import SimulatingClient, Simulator
from thinwire.graphs.runtime.link import Link
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.errors import LinkError
from thinwire.transports.session.wire import Ping, Welcome, encode

SPEECH = say("four two seven")
LOSSY = {"channel.loss": 0.2, "channel.ber": 0.005, "channel.seed": 3}
JITTERY = {"channel.jitter_ms": 600, "depacketizer.buffer_ms": 0}


@pytest.mark.parametrize("damage", [LOSSY, JITTERY], ids=["lossy", "jittery"])
@pytest.mark.parametrize("given_to", ["handset", "channel", "server", "handset channel server"])
def test_the_link_is_applied_once_whoever_is_told_of_it(damage, given_to):
    common = {key: value for key, value in damage.items() if not key.startswith("channel.")}
    plans = {
        name: toy_plan(damage if name in given_to else common)
        for name in ("handset", "channel", "server")
    }
    expected = alone(toy_plan(damage), SPEECH)
    assert expected != alone(toy_plan(common), SPEECH)
    with serving(plans["server"]) as server, relaying(plans["channel"], server.url) as channel:
        assert send(plans["handset"], channel.url, SPEECH) == expected
        if given_to != "channel":
            assert send(plans["handset"], server.url, SPEECH) == expected


def test_the_command_line_beats_the_graph_file_and_the_overruled_are_told(tmp_path, caplog):
    graph = tmp_path / "lossy.yaml"
    graph.write_text(f"version: 1\nextends: {TOY_GRAPH}\nset: {{channel.loss: 0.4}}")
    from_file, clean = toy_plan(graph=graph), toy_plan({"channel.loss": 0}, graph)
    with serving(from_file) as server:
        assert send(from_file, server.url, SPEECH) == alone(from_file, SPEECH)
        assert send(clean, server.url, SPEECH) == alone(clean, SPEECH)
    assert "another process" not in caplog.text
    with serving(toy_plan(LOSSY)) as server:
        assert send(clean, server.url, SPEECH) == alone(toy_plan(LOSSY), SPEECH)
    assert "another process simulates the link" in caplog.text


def test_a_channel_carries_any_graph_for_many_handsets_and_reports_on_each():
    plan = load_plan("thesis")
    speeches = [say(text) for text in ("one two", "three", "six five")]
    with (
        serving(plan) as server,
        relaying(toy_plan(LOSSY), server.url) as channel,
        ThreadPoolExecutor() as pool,
    ):
        heard = list(pool.map(lambda speech: send(plan, channel.url, speech), speeches))
    assert heard == [alone(load_plan("thesis", settings=LOSSY), speech) for speech in speeches]
    counts = [sum(len(run) - 1 for run in utterances_sent(plan, speech)) for speech in speeches]
    assert sorted(int(report.split()[3]) for report in channel.reports) == sorted(counts)


def test_a_delay_is_real():
    plan = toy_plan()
    with (
        serving(plan) as server,
        relaying(toy_plan({"channel.delay_ms": 400}), server.url) as channel,
        Peer(channel.url, hello_of(plan)) as peer,
    ):
        began = time.monotonic()
        peer.say(*utterances_sent(plan, SPEECH)[0])
        assert peer.hear() == alone(plan, SPEECH)[0]
        assert time.monotonic() - began >= 0.4  # a lower bound, which no load can break


def test_a_handsets_ping_reaches_the_server():
    with (
        listening() as server,
        relaying(toy_plan(), server.url) as channel,
        Peer(channel.url) as peer,
    ):
        peer.say(hello_of(toy_plan()))
        ((name, _),) = until(server.receive)
        server.send(encode(Welcome()), name)
        assert isinstance(peer.hear(), Welcome)
        peer.say(Ping())
        assert until(server.receive) == [(name, encode(Ping()))]


def test_a_refusal_passes_through():
    with (
        serving(toy_plan()) as server,
        relaying(toy_plan(), server.url) as channel,
        pytest.raises(LinkError, match="crc_bits is 4 at the sender"),
    ):
        send(toy_plan({"packetizer.crc_bits": 4}), channel.url, SPEECH)


def test_the_server_may_start_last(caplog):
    plan, url = toy_plan(), unused_url()
    with relaying(plan, url) as channel, ThreadPoolExecutor() as pool:
        with Peer(channel.url) as peer:
            peer.say(hello_of(plan))
            assert peer.hear().reason == f"the channel cannot reach {url}"
        handset = pool.submit(send, plan, channel.url, SPEECH)
        until(lambda: channel.state.admitted > 1)
        with serving(plan, url=url):
            assert handset.result() == alone(plan, SPEECH)


@pytest.mark.parametrize("graph", ["gsm-bitstream", pytest.param("amr-bitstream", marks=needs_amr)])
def test_a_telephone_codecs_packets_are_damaged_alike_in_a_handset_and_in_a_channel(graph):
    plain, lossy = load_plan(graph), load_plan(graph, settings=LOSSY)
    expected = alone(lossy, SPEECH)
    other_graph = toy_plan(LOSSY | {"channel.unit": "frame"})
    with serving(plain) as server, relaying(other_graph, server.url) as channel:
        assert send(lossy, server.url, SPEECH) == expected
        assert send(plain, channel.url, SPEECH) == expected
    assert len(expected) == 3


def test_a_handset_loses_the_same_frames_of_a_variable_rate_codec_as_one_process_does():
    plan = load_plan("voice", settings={"channel.unit": "frame", "channel.loss": 0.3})
    hello, simulator = hello_of(plan), Simulator(plan)
    messages = [message for run in utterances_sent(plan, SPEECH) for message in run]
    expected = Link(plan, simulator.nodes, plan.format_of(plan.cuts[0]), 0).push(messages)
    client = SimulatingClient(simulator, hello, "speech", "tcp://server", 1.0)
    client.begin(Welcome())
    client.send(messages)
    assert client.outbox == [*map(encode, expected)] != [*map(encode, messages)]
