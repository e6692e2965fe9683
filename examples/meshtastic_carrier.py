"""A carrier for a Meshtastic mesh. Load it with `--plugin meshtastic_carrier.py`.

    meshtastic://?channel=1                 the only node on USB
    meshtastic:///dev/ttyUSB0?channel=1     a node on this serial port; on Windows, COM3
    meshtastic://HOST[:PORT]?channel=1      a node on the network

`channel` is the index of a private channel on that node. It has no default, because channel 0
usually has a key that everybody knows. `to=!a1b2c3d4` sends to one server instead of to all.

Every packet is broadcast on the channel, on the private port, and begins with the number of the
node that it is for, in four bytes. A direct message would not do, as newer firmware sends those
outside any channel, and a receiver could then not tell whether the sender belongs to the team.

It needs `pip install meshtastic`, which is under the GPL and is no part of Thinwire. It has been
tried against a simulated node only, never against a radio.
"""

import logging
import re
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl, unquote

from thinwire import Carrier, LinkError

PRIVATE_APP = 256
EVERYBODY = 0xFFFF_FFFF
NODE_BYTES = 4
MAX_PACKET_BYTES = 231
MAX_WAITING = 1024
DISABLED = 0
TICK_S, SETTLE_S, RETRY_S, LINGER_S, ANSWER_S = 0.05, 0.3, 1.0, 2.0, 30
FORMS = "meshtastic://?channel=1, with a serial port or a host before the ? if need be"


class Meshtastic(Carrier, schemes=["meshtastic"]):
    """A sender is a node's number. A thread keeps the connection, as the library's calls block."""

    mtu = 200
    # The default preset carries about 1 kbit/s, and other nodes need time to repeat each packet.
    bit_rate = 450.0
    header_bytes = 26
    wait_s = 60.0

    def __init__(self, url: str, security: Any) -> None:
        super().__init__(url, security)
        place, _, query = url.partition("://")[2].partition("?")
        pairs = parse_qsl(query, keep_blank_values=True)
        options = dict(pairs)
        if len(options) < len(pairs) or options.keys() - {"channel", "to"}:
            raise LinkError("a meshtastic:// address takes the options channel and to, once each")
        if not re.fullmatch("[0-7]", options.get("channel", "")):
            raise LinkError(f"name a private channel of the node, from 1 to 7: write {FORMS}")
        if not re.fullmatch("!?[0-9a-fA-F]{8}", to := options.get("to", f"{EVERYBODY:x}")):
            raise LinkError(f"'{to}' is not a node's id, such as !a1b2c3d4")
        self._place, self._channel = unquote(place), int(options["channel"])
        self._to = int(to.lstrip("!"), 16)
        self._inbox: deque[tuple[int, bytes]] = deque()
        self._unsent: deque[bytes] = deque()
        self._closing, self._lost = threading.Event(), threading.Event()
        self._node: Any = None
        self._serving, self._own_number = False, None

    def listen(self) -> None:
        self._serving = True
        self.connect()

    def connect(self) -> None:
        try:
            import meshtastic  # noqa: F401
            from pubsub import pub
        except ImportError:
            raise LinkError("meshtastic:// needs 'pip install meshtastic'") from None
        pub.subscribe(self._on_packet, "meshtastic.receive.data.PRIVATE_APP")
        pub.subscribe(self._on_loss, "meshtastic.connection.lost")
        self._open()
        self._thread = threading.Thread(target=self._stay_connected, daemon=True)
        self._thread.start()

    def send(self, data: bytes, peer: Any = None) -> None:
        if len(data) > (room := MAX_PACKET_BYTES - NODE_BYTES):
            raise LinkError(f"a Meshtastic packet has room for {room} bytes; lower --mtu")
        if len(self._unsent) < MAX_WAITING:
            self._unsent.append((peer or self._to).to_bytes(NODE_BYTES) + data)
        else:
            self.dropped["overflow"] += 1

    def receive(self) -> list[tuple[int, bytes]]:
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def name_of(self, peer: Any) -> str:
        return f"!{peer:08x}"

    @property
    def backlog_bytes(self) -> int:  # type: ignore[override]
        return sum(map(len, self._unsent.copy()))

    def close(self) -> None:
        deadline = time.monotonic() + LINGER_S
        while self._unsent and time.monotonic() < deadline:
            time.sleep(TICK_S)
        self._closing.set()
        self._thread.join(LINGER_S)

    def _open(self) -> None:
        self._lost.clear()
        try:
            self._node = self._new_interface()
            self._own_number = self._node.myInfo.my_node_num
            self._check_channel(self._node.localNode.getChannelByChannelIndex(self._channel))
        except LinkError:
            # The library prints a traceback if it is closed while it still greets the node.
            time.sleep(SETTLE_S)
            self._hang_up()
            raise
        except Exception as error:  # The library has no one class for its failures.
            self._hang_up()
            why = getattr(error, "strerror", None) or error
            raise LinkError(f"cannot open {self.url}: {why}") from None

    def _new_interface(self) -> Any:
        from meshtastic.serial_interface import SerialInterface
        from meshtastic.tcp_interface import TCPInterface
        from meshtastic.util import findPorts

        if re.match(r"/|COM\d+$", self._place):
            return SerialInterface(self._place, timeout=ANSWER_S)
        if self._place:
            host, port = re.fullmatch(r"(.*?)(?::(\d+))?", self._place).groups()  # type: ignore[union-attr]
            return TCPInterface(host.strip("[]"), portNumber=int(port or 4403), timeout=ANSWER_S)
        # Left to look for itself, the library prints to standard output and returns half built.
        if len(ports := findPorts(True)) == 1:
            return SerialInterface(ports[0], timeout=ANSWER_S)
        if ports:
            raise LinkError(f"there are nodes on {' and '.join(ports)}; name one in the address")
        raise LinkError("there is no Meshtastic node on USB")

    def _check_channel(self, channel: Any) -> None:
        if channel is None or channel.role == DISABLED:
            raise LinkError(
                f"the node has no channel {self._channel}; add it with Meshtastic's app"
            )
        # A key of one byte only picks one of the keys that are built into every node.
        if len(channel.settings.psk) <= 1 and not self.security.encrypt:
            why = f"channel {self._channel} has no private key"
            if self._serving:
                self.security.require_shared_key(f"{why}, so anyone could reach {self.url}")
            logging.getLogger("thinwire").warning("%s, so anyone can listen", why)

    def _hang_up(self) -> None:
        node, self._node = self._node, None
        with suppress(Exception):  # It may be broken already.
            if node:
                node.close()

    def _stay_connected(self) -> None:
        while not self._closing.wait(TICK_S):
            try:
                if self._node is None:
                    self._open()
                    self.failure = ""
                if self._lost.is_set():
                    raise LinkError("the connection to the node was lost")
                while self._unsent:
                    packet = self._unsent[0]
                    self._node.sendData(packet, portNum=PRIVATE_APP, channelIndex=self._channel)
                    self._unsent.popleft()
            except Exception as error:
                self.note_failure(f"{error}; trying again until it is back")
                self._hang_up()
                self._closing.wait(RETRY_S)
        self._hang_up()

    def _on_loss(self, interface: Any) -> None:
        if interface is self._node:
            self._lost.set()

    def _on_packet(self, packet: dict[str, Any], interface: Any) -> None:
        # The library tells every listener of every node's packets.
        if interface is not self._node:
            return
        # A field that is zero is left out, and `fromId` is None until the node has been named.
        payload, sender = packet.get("decoded", {}).get("payload", b""), packet.get("from")
        on_channel = packet.get("channel", 0) == self._channel and not packet.get("pkiEncrypted")
        to = int.from_bytes(payload[:NODE_BYTES])
        for_us = to == self._own_number or (to == EVERYBODY and self._serving)
        if not (sender and on_channel and for_us):
            self.dropped["foreign"] += 1
        elif len(self._inbox) < MAX_WAITING:
            self._inbox.append((sender, payload[NODE_BYTES:]))
        else:
            self.dropped["overflow"] += 1
