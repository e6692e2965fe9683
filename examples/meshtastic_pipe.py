"""Carry Thinwire's lines of hex over a Meshtastic mesh.

    thinwire encode --mic --mtu 200 --hex | python meshtastic_pipe.py send
    python meshtastic_pipe.py receive | thinwire recognize - --wait 120

It needs `pip install meshtastic`, which is under the GPL and is no part of Thinwire. It has been
tried against a mock of a node only, never against a radio.
"""

import argparse
import sys
import threading
import time

from meshtastic.serial_interface import SerialInterface
from meshtastic.tcp_interface import TCPInterface
from pubsub import pub

PRIVATE_APP = 256

parser = argparse.ArgumentParser(description="Carry lines of hex over a Meshtastic mesh.")
parser.add_argument("direction", choices=["send", "receive"])
parser.add_argument("--host", help="reach your node over the network, not over USB")
parser.add_argument("--node", help="send only to, or receive only from, a node such as !a1b2c3d4")
parser.add_argument("--pause", type=float, default=4, help="seconds between datagrams (default 4)")
options = parser.parse_args()
disconnected = threading.Event()


def print_datagram(packet, interface):
    if options.node in (None, packet.get("fromId")):
        print(packet["decoded"].get("payload", b"").hex(), flush=True)


def note_disconnection(interface):
    disconnected.set()


if options.direction == "receive":
    pub.subscribe(print_datagram, "meshtastic.receive.data.PRIVATE_APP")
    pub.subscribe(note_disconnection, "meshtastic.connection.lost")
radio = TCPInterface(options.host) if options.host else SerialInterface()
try:
    if options.direction == "receive":
        disconnected.wait()
        sys.exit("the connection to the node was lost")
    for line in filter(str.strip, sys.stdin):
        radio.sendData(bytes.fromhex(line), options.node or "^all", portNum=PRIVATE_APP)
        time.sleep(options.pause)  # Other nodes need the channel in order to repeat it.
except KeyboardInterrupt:
    pass
finally:
    radio.close()
