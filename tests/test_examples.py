"""The Meshtastic script, with a stand-in for the library, which Thinwire may not depend on."""

import subprocess
import sys

import thinwire
from tests.support.network import datagrams_of
from tests.support.speech import ROOT, say
from thinwire.graphs.runtime.load import load_plan

STAND_IN = """
import json, runpy, sys, types

air, listeners = open(sys.argv.pop(1), "a+"), {}

class Node:
    def __init__(self):
        air.seek(0)
        for line in air if listeners else ():
            packet = {"fromId": "!1", "decoded": {"payload": bytes(json.loads(line))}}
            listeners["meshtastic.receive.data.PRIVATE_APP"](packet=packet, interface=self)
        if listeners:
            listeners["meshtastic.connection.lost"](interface=self)

    def sendData(self, data, destinationId, portNum):
        assert (destinationId, portNum) == ("^all", 256) and len(data) <= 219
        print(list(data), file=air, flush=True)

    def close(self):
        pass

pub = types.SimpleNamespace(subscribe=lambda listener, topic: listeners.update({topic: listener}))
fake = types.SimpleNamespace(SerialInterface=Node, TCPInterface=None, pub=pub)
for name in ("meshtastic", "meshtastic.serial_interface", "meshtastic.tcp_interface", "pubsub"):
    sys.modules[name] = fake
runpy.run_path(sys.argv.pop(1))
"""


def test_words_cross_the_meshtastic_script(tmp_path):
    command = [
        sys.executable,
        "-c",
        STAND_IN,
        tmp_path / "air",
        ROOT / "examples/meshtastic_pipe.py",
    ]
    lines = "".join(f"{data.hex()}\n" for data in datagrams_of(load_plan(), say("four two"), 200))
    subprocess.run([*command, "send", "--pause", "0"], input=lines, text=True, check=True)
    received = subprocess.run([*command, "receive"], capture_output=True, text=True)
    assert received.stderr == "the connection to the node was lost\n"
    (tmp_path / "heard.hex").write_text(received.stdout)
    results = thinwire.load().recognize(tmp_path / "heard.hex")
    assert [result.text for result in results] == ["four", "two"]
