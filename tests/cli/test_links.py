"""The commands over datagram links, through real modems and real networks."""

import json
import re
import subprocess
from urllib.request import ProxyHandler, build_opener

import jiwer
import pytest

from tests.support.commands import thinwire
from tests.support.network import (
    ANY_PORT,
    ANY_UDP_PORT,
    TOY,
    TOY_GRAPH,
    TOY_PLUGIN,
    Process,
    toy_plan,
    until,
    words_of_codes,
)
from tests.support.radio import namespace, two_dire_wolves
from tests.support.speech import say, write_wav
from thinwire import load
from thinwire.cli.demonstration import CLIP, SENTENCE, SENTENCE_CLIP
from thinwire.cli.demonstration import SAID as DEMO_DIGITS
from thinwire.cli.main import run
from thinwire.stages.io.sources import read_audio
from thinwire.transports.carriers import check_url

SAID = "four two seven"


@pytest.fixture
def speech(tmp_path):
    return write_wav(tmp_path / "speech.wav", say(SAID))


@pytest.mark.parametrize(
    ("graph", "clip", "said"),
    [("digits", CLIP, DEMO_DIGITS), ("dictation", SENTENCE_CLIP, SENTENCE)],
    ids=["digits", "dictation"],
)
def test_speech_crosses_two_dire_wolves_as_1200_baud_audio(tmp_path, graph, clip, said):
    bind, connect = "kiss+tcp://127.0.0.1:8001?call=N0CALL-1", "kiss+tcp://127.0.0.1:8002?call=K1A"
    connect += (via := "&via=WIDE1-1" * (graph == "digits"))
    with (
        namespace() as inside,
        two_dire_wolves(tmp_path, inside),
        Process(
            "serve", "--bind", bind, "--insecure", "--json", "--graph", graph, inside=inside
        ) as server,
    ):
        assert server.url == bind
        with Process(
            "send", clip, "--connect", connect, "--graph", graph, inside=inside
        ) as handset:
            assert handset.wait() == 0, handset.log
        until(lambda: server.output)
        repeated = b"K1A>THNWIR,N0CALL-1*:"
        until(lambda: not via or repeated in (tmp_path / "modem2" / "log").read_bytes())
    assert handset.output == [result.text for result in load(graph).recognize(clip)]
    heard, words = (re.findall(r"\w+", text.lower()) for text in (" ".join(handset.output), said))
    assert jiwer.wer(" ".join(words), " ".join(heard)) < 0.2, heard
    assert {json.loads(line)["sender"] for line in server.output} == {"K1A"}
    # This is the other modem's own reading of the frame that it demodulated.
    path = b"K1A>THNWIR,WIDE1-1:" if via else b"K1A>THNWIR:"
    assert path in (tmp_path / "modem1" / "log").read_bytes()


def test_udp_between_two_networks_that_lose_a_fifth_of_it(tmp_path, speech):
    assert run(["keygen", "--shared", str(tmp_path / "link")]) == 0
    key = ["--key", tmp_path / "link.key_shared", "--encrypt"]
    with namespace() as near, namespace(beside=near) as far:
        peer = far[1].removeprefix("--target=")
        for inside, script in (
            (near, f"ip link add name one type veth peer name two netns {peer}"),
            (near, "ip address add 10.9.0.1/24 dev one && ip link set one up"),
            (far, "ip address add 10.9.0.2/24 dev two && ip link set two up"),
            (far, "nft add table inet t"),
            (far, "nft add chain inet t lossy '{ type filter hook input priority 0; }'"),
            (far, "nft add rule inet t lossy udp dport 5577 numgen inc mod 5 1 drop"),
        ):
            subprocess.run([*inside, "sh", "-c", script], check=True)
        url, kept = "udp://10.9.0.2:5577", tmp_path / "kept"
        with Process("serve", "--bind", url, "--json", "--keep", kept, *key, inside=far) as server:
            assert server.url == url
            arguments = ["send", speech, "--connect", url, "--mtu", 24, "--json", *key]
            with Process(*arguments, inside=near) as handset:
                assert handset.wait() == 0, handset.log
            server.popen.terminate()
            assert server.wait() == 0
    for process in (handset, server):
        records = [json.loads(line) for line in process.output]
        assert [record["text"] for record in records] == SAID.split()
        assert 0.1 < sum(record["lost"] for record in records) / 3 < 0.3
    assert records[0]["sender"].startswith("10.9.0.1:")
    assert [record["file"] for record in records] == sorted(map(str, kept.iterdir()))


def test_one_way_through_a_channel_to_a_server_that_prints(speech):
    with (
        Process("serve", "--bind", ANY_UDP_PORT, "--one-way", *TOY) as server,
        Process("channel", "--bind", ANY_UDP_PORT, "--connect", server.url, *TOY) as channel,
    ):
        done = thinwire("send", speech, "--connect", channel.url, "--one-way", *TOY)
        until(lambda: len(server.output) == 3)
    assert done.stdout == "" and len(done.stderr.splitlines()) == 1 and "sent " in done.stderr
    expected = words_of_codes(toy_plan(), read_audio(speech)[0])
    assert [line.split("\t")[1] for line in server.output] == expected


def test_a_graph_file_names_a_datagram_link_and_a_failure_beyond_it_is_reported(tmp_path, speech):
    graph = {"version": 1, "extends": str(TOY_GRAPH), "source": {"file": str(speech)}}
    graph["transports"] = {"link": "queue", "recognizer": ANY_UDP_PORT}
    (path := tmp_path / "graph.yaml").write_text(json.dumps(graph))
    arguments = ["run", path, "--plugin", TOY_PLUGIN, "--mtu", 20]
    assert thinwire(*arguments).stdout.split() == words_of_codes(toy_plan(), read_audio(speech)[0])
    failed = thinwire(*arguments, "--set", "toy_recognizer.fail_after=3", status=1)
    assert re.fullmatch("error: stage 'toy_recognizer' failed: ZeroDiv.*\n", failed.stderr)


def test_a_session_server_prints_and_keeps_what_it_hears_on_request(tmp_path, speech):
    arguments = ["--bind", "tcp://127.0.0.1:0", "--json", "--keep", tmp_path / "kept"]
    with Process("serve", *arguments, "--set", "channel.loss=0.1") as server:
        thinwire("send", speech, "--connect", server.url, "--bit-rate", 800)
        until(lambda: len(server.output) == 3)
    records = [json.loads(line) for line in server.output]
    assert [(r["sender"], r["text"]) for r in records] == [("127.0.0.1", w) for w in SAID.split()]
    assert any(record["lost"] for record in records)
    assert [load().recognize(r["file"])[0].text for r in records] == SAID.split()


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        ("send a.wav --mtu 51", "--mtu: is for links such as udp://"),
        ("serve --bind udp://127.0.0.1:9 --bind udp://127.0.0.1:9", "same address twice"),
        ("serve --one-way", "--one-way: is for links such as udp://"),
        ("send a.wav --connect udp://127.0.0.1:9 --partial", "needs a link such as tcp://"),
        ("send a.wav --connect udp://127.0.0.1:9 --encrypt", "needs --key"),
        ("send a.wav --duty-cycle 10", "--duty-cycle"),
        ("channel --bind udp://127.0.0.1:0", "must both be udp://"),
    ],
)
def test_options_that_do_not_go_together_are_refused(arguments, why, capsys):
    assert run(arguments.split()) == 2
    assert why in capsys.readouterr().err


def test_every_bind_is_served_each_with_its_kind_of_key(tmp_path, speech):
    for arguments in (["--shared", "link"], ["server"], ["ann"]):
        assert run(["keygen", *arguments[:-1], str(tmp_path / arguments[-1])]) == 0
    shared, allowed = ["--key", tmp_path / "link.key_shared"], ["--allow", tmp_path / "ann.key"]
    keys = [*shared, "--key", tmp_path / "server.key_secret", *allowed]
    paired = ["--key", tmp_path / "ann.key_secret", "--server-key", tmp_path / "server.key"]
    binds = [part for url in (ANY_UDP_PORT, ANY_UDP_PORT, ANY_PORT) for part in ("--bind", url)]
    with Process("serve", *binds, *keys, "--json", "--metrics", 0, *TOY) as server:
        until(lambda: sum("listening on" in line for line in server.log) == 3)
        urls = [line.split()[-1] for line in server.log if "listening on" in line]
        for url, key in zip(urls, (shared, shared, paired), strict=True):
            thinwire("send", speech, "--connect", url, *key, *TOY)
        page = build_opener(ProxyHandler({})).open(server.logged("counters at ")).read().decode()
        server.popen.terminate()
        assert server.wait() == 0
    records = [json.loads(line) for line in server.output]
    assert [record["source"] for record in records] == [url for url in urls for _ in range(3)]
    assert len({record["id"] for record in records}) == 9
    assert page.count("\nthinwire_messages_total ") == page.count("\nthinwire_handsets ") == 1
    assert list((tmp_path / "link.key_shared.seen").glob("[0-9]*"))


def test_an_address_or_file_that_is_replaced_by_a_later_one_gets_a_warning(capsys, caplog):
    arguments = "send a.wav --connect udp://127.0.0.1:8 --connect udp://127.0.0.1:9 --partial"
    assert run([*arguments.split(), "--mtu", "20", "--mtu", "30"]) == 2
    warning, _ = capsys.readouterr().err.splitlines()
    assert warning == "warning: --connect is given 2 times, and only the last one is used"
    check_url("mqtt://127.0.0.1/voice?port=7&port=8")
    assert "'port' more than once" in caplog.text
