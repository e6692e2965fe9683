"""A real mosquitto, with bare messages and with LoRaWAN networks' JSON."""

import json
import subprocess
from base64 import b64decode, b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import zip_longest

import pytest

from tests.support.network import (
    datagrams_of,
    listening,
    metrics_of,
    send_codes,
    serving_datagrams,
    toy_plan,
    until,
    words_of_codes,
)
from tests.support.radio import mosquitto, mqtt_client, unused_port
from tests.support.speech import DIGITS, say
from thinwire.graphs.runtime.load import load_plan
from thinwire.stages.errors import LinkError
from thinwire.transports.endpoints import Remote
from thinwire.transports.security import Security


def uplink(device, data, port=7):
    """Even devices are on The Things Stack, and odd ones on ChirpStack."""
    text = b64encode(data).decode()
    if device % 2:
        body = {"deviceInfo": {"devEui": f"{device:016x}"}, "fPort": port, "data": text}
        return f"application/1/device/{device:016x}/event/up", json.dumps(body)
    ids, message = {"device_id": f"radio-{device}"}, {"f_port": port, "frm_payload": text}
    body = {"end_device_ids": ids, "uplink_message": message}
    return f"v3/app@ttn/devices/radio-{device}/up", json.dumps(body)


def name(device):
    return f"{device:016x}" if device % 2 else f"radio-{device}"


def test_eight_lorawan_devices_at_once_with_results_published_and_no_downlinks(tmp_path):
    plan, port = load_plan(), unused_port()
    sent = [
        datagrams_of(plan, say(word), mtu=[11, 51][n // 4]) for n, word in enumerate(DIGITS[:8])
    ]
    with mosquitto(tmp_path, port) as url, mqtt_client(port, "#") as network:
        network.publish(*uplink(8, sent[7][0]), qos=1, retain=True).wait_for_publish()
        with serving_datagrams(plan, url=f"{url}/#?results=words&port=7") as server:
            network.publish(*uplink(0, sent[7][0], port=2))
            network.publish("v3/app@ttn/devices/radio-0/join", '{"join_accept": {}}')
            for turn in zip_longest(*sent):
                for device, data in enumerate(turn):
                    for _ in range(2 if data else 0):  # A network may deliver an uplink twice.
                        network.publish(*uplink(device, data))
            until(lambda: len(server.shown) == 8)
            assert server.carrier.dropped == {"foreign": 3}
        until(lambda: [topic for topic, _ in network.heard].count("words") == 8)
    records = [json.loads(payload) for topic, payload in network.heard if topic == "words"]
    assert {r["sender"]: r["text"] for r in records} == {name(n): DIGITS[n] for n in range(8)}
    assert not [topic for topic, _ in network.heard if "down" in topic]


def test_downlinks_go_in_each_networks_form_when_asked_for(tmp_path):
    plan, port, speech = toy_plan(), unused_port(), say("one")
    with (
        mosquitto(tmp_path, port) as url,
        mqtt_client(port, "+/+/+/+/down/push") as network,
        serving_datagrams(plan, url=f"{url}/#?downlinks=1"),
    ):
        network.subscribe("+/+/+/+/command/down")
        for device in (0, 1):
            for data in datagrams_of(plan, speech):
                network.publish(*uplink(device, data))
        until(lambda: len(network.heard) == 2)
    heard = {topic: json.loads(payload) for topic, payload in network.heard}
    text = heard[f"application/1/device/{name(1)}/command/down"].pop("data")
    assert b64decode(text)[5:].decode() == words_of_codes(plan, speech)[0]
    assert heard == {
        f"application/1/device/{name(1)}/command/down": {
            "devEui": name(1),
            "confirmed": False,
            "fPort": 7,
        },
        "v3/app@ttn/devices/radio-0/down/push": {
            "downlinks": [{"f_port": 7, "frm_payload": text, "priority": "NORMAL"}]
        },
    }


def test_handsets_given_the_servers_own_address_each_get_their_words(tmp_path):
    plan, speeches = toy_plan(), [say("four two"), say("seven")]
    with (
        mosquitto(tmp_path, unused_port()) as url,
        serving_datagrams(plan, url=f"{url}/voice/+") as server,
        ThreadPoolExecutor() as pool,
    ):
        heard = pool.map(lambda speech: send_codes(plan, server.url, speech), speeches)
        for results, speech in zip(heard, speeches, strict=True):
            assert [result.text for result in results] == words_of_codes(plan, speech)


def test_a_broker_that_restarts_in_mid_utterance_is_reported_and_costs_nothing(tmp_path, caplog):
    plan, port, speech = toy_plan(), unused_port(), say("seven")
    first, *rest = datagrams_of(plan, speech, mtu=20)
    broker = mosquitto(tmp_path, port)
    with serving_datagrams(plan, url=f"{broker.__enter__()}/voice") as server:
        with mqtt_client(port, "voice") as handset:
            handset.publish("voice", first)
            until(lambda: len(server.state.reassembler))
        broker.__exit__(None, None, None)
        until(lambda: server.carrier.failure)
        with mosquitto(tmp_path, port), mqtt_client(port, "voice") as handset:
            until(lambda: not server.carrier.failure)
            for data in rest:
                handset.publish("voice", data)
            until(lambda: server.shown)
            assert len(caplog.messages) == 2 and "without our session" in caplog.messages[1]
            assert metrics_of(server)["thinwire_link_outages_total",] == 1
    assert [result.text for result in server.shown] == words_of_codes(plan, speech)


def test_tls_checks_the_broker_and_the_broker_checks_the_password(tmp_path, monkeypatch, caplog):
    def run(command):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)

    run(
        "openssl req -x509 -newkey ed25519 -nodes -keyout key -out certificate -subj /CN=broker "
        "-addext subjectAltName=IP:127.0.0.1"
    )
    run("mosquitto_passwd -c -b passwords app@ttn hunter2")
    files = {"certfile": "certificate", "keyfile": "key", "password_file": "passwords"}
    port, right = unused_port(), Security(password="hunter2")
    url = f"mqtts://app@ttn@127.0.0.1:{port}/voice"
    with mosquitto(tmp_path, port, *(f"{key} {tmp_path / file}" for key, file in files.items())):
        with pytest.raises(LinkError, match="certificate verify failed"):
            listening(url, right)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "certificate"))
        with pytest.raises(LinkError, match="check the user and the password") as caught:
            listening(url, Security(password="hunter3"))
        with listening(url, right) as server, closing(Remote(url, right).connect()) as handset:
            handset.send(b"{speech")
            assert until(server.receive) == [("voice", b"{speech")]
    assert "hunter" not in f"{caught.value}{caplog.text}{right}"


def test_the_broker_holds_what_comes_while_a_server_stops_or_is_away(tmp_path):
    port, heard = unused_port(), []
    with mosquitto(tmp_path, port) as url, mqtt_client(port, "voice/+") as handset:
        with listening(f"{url}/voice/+") as first, listening(f"{url}/voice/+") as twin:
            handset.publish("voice/a", b"1", qos=1)
            assert until(first.receive) == until(twin.receive) == [("voice/a", b"1")]
            first.stop_receiving()
            handset.publish("voice/a", b"2", qos=1)
            until(twin.receive)
            assert (first.receive(), first.outages, twin.outages) == ([], 0, 0)
        handset.publish("voice/a", b"3", qos=1).wait_for_publish()
        with listening(f"{url}/voice/+") as second:
            until(lambda: heard.extend(second.receive()) or len(heard) >= 2)
    assert [data for _, data in heard] == [b"2", b"3"]


def test_a_sender_with_a_lasting_name_goes_on_numbering_and_gaps_are_counted(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("secrets.randbelow", lambda _: 5)
    plan, speech, port = toy_plan(), say("seven"), unused_port()
    with mosquitto(tmp_path, port) as url, serving_datagrams(plan, url=f"{url}/voice") as server:
        for _ in range(3):
            assert len(send_codes(plan, server.url, speech)) == 1
        (data,) = datagrams_of(plan, speech, mtu=200)
        with mqtt_client(port, "none") as handset:
            handset.publish("voice", bytes([data[0], 128 + 16]) + data[2:])
            until(lambda: len(server.shown) == 4)
        assert metrics_of(server)["thinwire_utterances_skipped_total",] == 8
