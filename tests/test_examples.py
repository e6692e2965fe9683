"""The Meshtastic carrier, with a stand-in for the library, which Thinwire may not depend on."""

import sys
from contextlib import closing
from types import SimpleNamespace

import pytest

from tests.support.network import (
    listening,
    send_codes,
    serving_datagrams,
    toy_plan,
    until,
    words_of_codes,
)
from tests.support.speech import ROOT, say
from thinwire.stages.errors import LinkError
from thinwire.stages.registry import load_plugin
from thinwire.transports.carriers import check_url
from thinwire.transports.endpoints import Remote
from thinwire.transports.security import Security

PUBLIC, PRIVATE, UNUSED = (
    SimpleNamespace(role=role, settings=SimpleNamespace(psk=psk))
    for role, psk in ((1, b"\1"), (2, bytes(32)), (0, b""))
)


class Mesh:
    """Nodes that all hear each other. A node's number is the last digit of its port."""

    def __init__(self):
        self.nodes, self.listeners, self.usb, self.channels_used = [], [], [], set()

    def publish(self, topic, **arguments):
        for listener in [listener for listener, own in self.listeners if own == topic]:
            listener(**arguments)

    def broadcast(self, number, payload, channel, **more):
        # The library leaves out a channel of 0, and has no `fromId` for a node that is new to it.
        packet = {"from": number, "fromId": None, "decoded": {"payload": payload}, **more}
        packet |= {"channel": channel} if channel else {}
        for node in [node for node in self.nodes if node.myInfo.my_node_num != number]:
            self.publish("meshtastic.receive.data.PRIVATE_APP", packet=packet, interface=node)

    def open(self, port, timeout, portNumber=None):
        def send(data, portNum, channelIndex=0):
            assert portNum == 256 and len(data) <= 231
            self.channels_used.add(channelIndex)
            self.broadcast(number, data, channelIndex)

        number, channels = int(port[-1]), [PUBLIC, PRIVATE, PRIVATE, *[UNUSED] * 5]
        node = SimpleNamespace(
            myInfo=SimpleNamespace(my_node_num=number),
            localNode=SimpleNamespace(getChannelByChannelIndex=channels.__getitem__),
            sendData=send,
            close=lambda: self.nodes.remove(node),
        )
        self.nodes.append(node)
        return node


@pytest.fixture
def mesh(monkeypatch):
    mesh = Mesh()
    library = SimpleNamespace(
        SerialInterface=mesh.open,
        TCPInterface=mesh.open,
        findPorts=lambda _: mesh.usb,
        pub=SimpleNamespace(subscribe=lambda *pair: mesh.listeners.append(pair)),
    )
    for module in ("", ".serial_interface", ".tcp_interface", ".util"):
        monkeypatch.setitem(sys.modules, f"meshtastic{module}", library)
    monkeypatch.setitem(sys.modules, "pubsub", library)
    load_plugin(ROOT / "examples/meshtastic_carrier.py")
    return mesh


@pytest.mark.parametrize("security", [Security(), Security(shared=bytes(16), encrypt=True)])
def test_words_cross_a_private_channel_and_come_back(mesh, security):
    plan, speech, mesh.usb = toy_plan(), say("four two"), ["/dev/ttyUSB7"]
    with serving_datagrams(plan, "meshtastic://node1?channel=2", security=security) as server:
        heard = send_codes(plan, "meshtastic://?channel=2", speech, security, pace=1e5)
    assert [result.text for result in heard] == words_of_codes(plan, speech)
    assert ({result.sender for result in server.shown}, mesh.channels_used) == ({"!00000007"}, {2})


def test_only_packets_on_our_channel_and_for_us_are_taken_even_after_a_reconnection(mesh):
    with listening("meshtastic:///dev/tty1?channel=1") as carrier:
        mesh.publish("meshtastic.connection.lost", interface=mesh.nodes[0])
        until(lambda: carrier.outages and not carrier.failure)
        for channel in (0, 2):
            mesh.broadcast(5, b"\xff\xff\xff\xffother channel", channel)
        mesh.broadcast(5, b"\xff\xff\xff\xffdirect", 1, pkiEncrypted=True)
        mesh.broadcast(5, b"\0\0\0\2for another", 1)
        with closing(Remote("meshtastic://COM6?channel=1&to=!00000001").connect()) as handset:
            handset.send(b"for us")
        assert (carrier.receive(), carrier.dropped) == ([(6, b"for us")], {"foreign": 4})


def test_the_public_channel_and_a_node_that_is_not_there_are_refused(mesh, capsys):
    for url in ("meshtastic://", "meshtastic://node1?channel=8"):
        with pytest.raises(LinkError, match="name a private channel"):
            check_url(url)
    for place, usb, why in (
        ("node1?channel=0", [], "no private key.*--insecure"),
        ("node1?channel=3", [], "no channel 3"),
        ("?channel=1", [], "no Meshtastic node on USB"),
        ("?channel=1", ["COM1", "COM2"], "COM1 and COM2; name one"),
    ):
        mesh.usb = usb
        with pytest.raises(LinkError, match=why):
            listening(f"meshtastic://{place}")
    assert (mesh.nodes, capsys.readouterr().out) == ([], "")
