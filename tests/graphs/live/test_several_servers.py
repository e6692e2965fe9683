"""Dictation spread over two server processes."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import zip_longest

import pytest

import thinwire
from tests.support.network import ANY_PORT, Process, send, until, unused_url
from tests.support.radio import documented_balancer, mosquitto, mqtt_client, unused_port
from tests.support.sentences import RATE_HZ, needs_flite, spoken, word_error
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.errors import LinkError
from thinwire.transports.endpoints import Remote

pytestmark = needs_flite

SAID = {
    "ann": "We need more water tomorrow.",
    "bob": "The road to the north is open.",
    "cat": "Please call me in the morning.",
    "dan": "Everyone is at the house.",
}


def two_servers(stack, urls):
    options = "--graph", "dictation", "--json"
    servers = [stack.enter_context(Process("serve", "--bind", url, *options)) for url in urls]
    return servers, [server.url for server in servers]


@pytest.mark.skipif(not shutil.which("haproxy"), reason="haproxy is not installed")
def test_the_documented_balancer_gives_each_server_some_handsets(tmp_path):
    plan, url = load_plan("dictation"), unused_url()
    with ExitStack() as stack:
        servers, urls = two_servers(stack, [ANY_PORT] * 2)
        stack.enter_context(documented_balancer(tmp_path, url, *urls))
        with ThreadPoolExecutor(len(SAID)) as handsets:
            heard = handsets.map(
                lambda text: send(plan, url, spoken(text), rate_hz=RATE_HZ), SAID.values()
            )
        for text, (result,) in zip(SAID.values(), heard, strict=True):
            assert word_error(text, result.text) < 0.2
        until(lambda: sum(len(server.output) for server in servers) == len(SAID))
        assert all(server.output for server in servers)


def test_servers_that_share_a_topic_each_hear_all_of_some_senders(tmp_path):
    port, encoder = unused_port(), thinwire.Encoder("dictation", rate_hz=RATE_HZ, mtu=30)
    sent = {name: encoder.push(spoken(text)) + encoder.finish() for name, text in SAID.items()}
    with ExitStack() as stack:
        broker = stack.enter_context(mosquitto(tmp_path, port))
        servers, _ = two_servers(stack, [f"{broker}/voice/+?share={n}/2" for n in (1, 2)])
        radios = stack.enter_context(mqtt_client(port, "nothing"))
        for turn in zip_longest(*sent.values()):
            for name, message in zip(sent, turn, strict=True):
                if message:
                    radios.publish(f"voice/{name}", message, qos=1)
        until(lambda: sum(len(server.output) for server in servers) >= len(SAID))
        assert all(server.output for server in servers)
    records = [json.loads(line) for server in servers for line in server.output]
    assert sorted(record["sender"] for record in records) == [f"voice/{name}" for name in SAID]
    for record in records:
        assert record["lost"] == 0
        assert word_error(SAID[record["sender"].removeprefix("voice/")], record["text"]) < 0.2


@pytest.mark.parametrize("share", ["0/2", "3/2", "2", "one/two"])
def test_an_impossible_share_is_refused(share):
    with pytest.raises(LinkError, match="which of how many"):
        Remote(f"mqtt://127.0.0.1:{unused_port()}/voice/+?share={share}").connect()
