"""Handset, channel and server as real processes."""

import json
import shutil
import signal
from contextlib import ExitStack
from urllib.request import ProxyHandler, build_opener

import numpy as np
import psutil
import pytest

from tests.support.commands import thinwire
from tests.support.network import (
    ANY_PORT,
    PATIENCE_S,
    TOY,
    Microphone,
    Peer,
    Process,
    alone,
    audio_input,
    hello_of,
    relaying,
    send,
    serving,
    toy_plan,
    until,
    unused_url,
    utterances_sent,
)
from tests.support.radio import documented_balancer
from tests.support.speech import CORPUS, say, write_wav
from thinwire.graphs.live.handset import Handset
from thinwire.stages.messages import EndOfStream
from thinwire.transports.endpoints import Remote

# As it is after a trip through 16-bit samples.
SPEECH = (say("four two seven") * 32767).astype(np.int16) / np.float32(32768)
SHIPPED = ["thesis", "digits"]


def words(results):
    return [result.text for result in results]


def in_second_word(plan):
    return round(8000 * (alone(plan, SPEECH)[1].end - 0.2))


@pytest.mark.parametrize("graph", SHIPPED)
def test_send_prints_what_recognize_prints(tmp_path, graph):
    files = [write_wav(tmp_path / "16k.wav", SPEECH.repeat(2), 16000), tmp_path / "absent.wav", "-"]
    files += [write_wav(tmp_path / "silent.wav", np.zeros(800)), tmp_path / "coded.tw"]
    files += sorted(CORPUS.glob("**/*.flac"))[::500][:8]
    thinwire("encode", files[0], "-o", files[4], "--graph", graph)
    arguments = [*files, "--graph", graph, "--json", "--partial", "--set", "channel.loss=0.05"]
    options = {"status": 1, "stdin": files[0].read_bytes()}
    with Process("serve", "--bind", ANY_PORT, "--graph", graph) as server:
        here = thinwire("recognize", *arguments, **options)
        there = thinwire("send", *arguments, "--connect", server.url, **options)
        server.popen.terminate()
        assert server.wait() == 0
    assert there.stdout == here.stdout
    remarks = [line for line in there.stderr.splitlines() if "the link lost it" not in line]
    assert remarks == here.stderr.splitlines()
    assert sum(json.loads(line)["final"] for line in there.stdout.splitlines()) >= 9


@pytest.mark.parametrize("victim", ["serve", "channel"])
def test_killing_a_server_or_channel_in_mid_utterance_costs_nothing_if_it_returns(victim):
    plan, microphone, cut = toy_plan(), Microphone(), in_second_word(toy_plan())
    with ExitStack() as stack:
        if victim == "serve":
            process = stack.enter_context(Process("serve", "--bind", ANY_PORT, *TOY))
            url = stack.enter_context(relaying(plan, process.url)).url
        else:
            server = stack.enter_context(serving(plan))
            process = Process("channel", "--bind", ANY_PORT, "--connect", server.url, *TOY)
            url = stack.enter_context(process).url
        microphone.play(SPEECH[:cut])
        results = Handset(plan, Remote(url, timeout_s=PATIENCE_S), partials=True).recognize(
            audio_input(microphone)
        )
        heard = [next(results) for _ in range(3)]  # the last is a guess at the second word
        process.popen.kill()
        process.wait()
        microphone.play(SPEECH[cut:])
        microphone.end()
        if victim == "serve":
            stack.enter_context(serving(plan, url=process.url))
        else:
            stack.enter_context(relaying(plan, server.url, url=process.url))
        assert [result for result in [*heard, *results] if result.final] == alone(plan, SPEECH)


def test_a_handset_that_is_killed_in_mid_utterance_frees_its_place_in_channel_and_server():
    plan = toy_plan()
    with serving(plan) as server, relaying(plan, server.url) as channel:
        with Process(
            "send", "-", "--rate", 8000, "--partial", "--connect", channel.url, *TOY
        ) as handset:
            handset.play(SPEECH[: in_second_word(plan)])
            until(lambda: handset.log.count("... hm") == 2)
        until(lambda: len(server.state.sessions) + len(channel.state.sessions) == 0)
        assert send(plan, channel.url, SPEECH) == alone(plan, SPEECH)


def test_a_handset_whose_server_never_returns_says_what_it_lost():
    plan = toy_plan()
    with ExitStack() as stack:
        with serving(plan) as server:
            arguments = ["-", "--rate", 8000, "--partial", "--timeout", 3, "--connect", server.url]
            handset = stack.enter_context(Process("send", *arguments, *TOY))
            handset.play(SPEECH[: in_second_word(plan)])
            until(lambda: handset.log.count("... hm") == 2)
        assert handset.wait() == 1  # though its input is still open
    assert handset.output == words(alone(plan, SPEECH)[:1])
    assert handset.logged("error: no answer from").endswith("has 1 utterance with no result")


def test_keys_loss_and_ctrl_c_through_all_three_commands(tmp_path):
    thinwire("keygen", tmp_path / "a")
    public, secret = tmp_path / "a.key", ["--key", tmp_path / "a.key_secret"]
    listening = ["--bind", ANY_PORT, *secret, "--allow", tmp_path, *TOY]
    lossy = toy_plan({"channel.loss": 0.1, "channel.ber": 0.01, "channel.seed": 5})
    spoken = SPEECH[: in_second_word(lossy)]
    with (
        Process("serve", *listening) as server,
        Process(
            "channel",
            *listening,
            "--connect",
            server.url,
            "--server-key",
            public,
            "--loss",
            0.1,
            "--ber",
            0.01,
            "--seed",
            5,
        ) as channel,
        Process(
            "send",
            "-",
            "--rate",
            8000,
            "--partial",
            "--connect",
            channel.url,
            *secret,
            "--server-key",
            public,
            *TOY,
        ) as handset,
    ):
        handset.play(spoken)
        until(lambda: handset.log.count("... hm") == 2)
        handset.popen.send_signal(signal.SIGINT)
        assert handset.wait() == 0
        assert handset.output[0] == alone(lossy, spoken)[0].text
        assert len(handset.output) == 2
        assert "bits" in channel.logged("flipped")
        channel.popen.send_signal(signal.SIGINT)
        server.popen.terminate()
        assert (channel.wait(), server.wait()) == (0, 0)


def test_memory_is_flat_over_ten_thousand_connections():
    plan = toy_plan()
    hello, (first, *_) = hello_of(plan), utterances_sent(plan, SPEECH)

    def connect(count):
        for _ in range(count // 20):
            with ExitStack() as stack:
                peers = [stack.enter_context(Peer(server.url)) for _ in range(20)]
                for peer in peers:
                    peer.say(hello)
                for number, peer in enumerate(peers):
                    peer.hear()
                    peer.say(*([first[0], first[-1], EndOfStream()] if number else first[:1]))
                for peer in peers[1:]:  # the first just vanishes
                    while peer.hear() != EndOfStream():
                        pass
        until(lambda: b"thinwire_handsets 0.0" in build_opener(ProxyHandler({})).open(page).read())
        return process.memory_info().rss

    with Process("serve", "--bind", ANY_PORT, "--metrics", 0, *TOY) as server:
        page, process = server.logged("counters at "), psutil.Process(server.popen.pid)
        warm, files = connect(1000), process.num_fds()
        assert connect(9000) - warm < 2e6  # 220 bytes a connection
        until(lambda: process.num_fds() <= files)


@pytest.mark.skipif(not shutil.which("haproxy"), reason="haproxy is not installed")
def test_the_documented_balancer_spreads_handsets_and_survives_a_server(tmp_path):
    plan, url = toy_plan(), unused_url()
    with (
        serving(plan) as one,
        serving(plan) as two,
        documented_balancer(tmp_path, url, one.url, two.url),
    ):
        for _ in range(4):
            assert send(plan, url, SPEECH) == alone(plan, SPEECH)
        assert one.state.admitted and two.state.admitted
        until(lambda: len(one.state.sessions) + len(two.state.sessions) == 0)
        microphone, cut = Microphone(), in_second_word(plan)
        microphone.play(SPEECH[:cut])
        results = Handset(plan, Remote(url, timeout_s=PATIENCE_S)).recognize(
            audio_input(microphone)
        )
        first = next(results)
        in_use = one if len(one.state.sessions) else two
        in_use.stop.set()
        in_use.thread.join()
        microphone.play(SPEECH[cut:])
        microphone.end()
        assert [first, *results] == alone(plan, SPEECH)
