"""mqtt://[USER@]HOST[:PORT]/TOPIC and mqtts://: bare datagrams, or a LoRaWAN network's uplinks.

Both ends connect to a broker. A handset publishes each datagram to a topic of its own, and the
server subscribes to them all with a wildcard and answers on that topic plus /reply. A LoRaWAN
network server publishes its devices' datagrams inside JSON instead, which `lorawan.py` reads.

A server asks the broker to keep its *session*, under a client id that is the same each time that it
starts. The broker then holds what is published while the server is away. A broker that restarts may
forget sessions, and drops what is published until the server is back, so a server tries to
reconnect several times a second, and sooner than a handset does.
"""

import hashlib
import logging
import os
import re
import secrets
import socket
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from thinwire.stages.errors import LinkError
from thinwire.transports import addresses
from thinwire.transports.carriers import lorawan
from thinwire.transports.carriers.base import Peer
from thinwire.transports.carriers.threaded import ThreadedCarrier, import_extra
from thinwire.transports.security import Security

logger = logging.getLogger(__name__)

_REPLY = "/reply"
# These are the first and the longest pause between attempts to reconnect.
_SERVER_RETRY_S, _HANDSET_RETRY_S, _REFUSED_RETRY_S = (0.05, 0.25), (1.0, 2.0), (8.0, 8.0)
_KEEP_ALIVE_S = 15
_MAX_TWINS = 64
_CONNECT_S, _LINGER_S = 15.0, 1.0
_MAX_PAYLOAD_BYTES = 1 << 16
_MAX_NAME_LENGTH = 256
_MAX_UNACKNOWLEDGED = 4096
_LORAWAN_WAIT_S = 600.0  # At SF12 and a duty cycle of 1 %, two uplinks lie over 270 s apart.


class Mqtt(ThreadedCarrier, schemes=["mqtt", "mqtts"]):
    """The sender of a bare datagram is its topic, and that of an uplink is its device."""

    wait_s = 30.0

    def __init__(self, url: str, security: Security) -> None:
        super().__init__(url, security)
        known = ["results", "port", "downlinks", "share", "client"]
        rest, options = addresses.split_options(url, known)
        authority, _, topic = rest.partition("/")
        user, _, broker = authority.rpartition("@")
        self._user, self._topic, self._tls = unquote(user), unquote(topic), url.startswith("mqtts")
        usual = f"{broker}:{8883 if self._tls else 1883}"
        found = addresses.host_and_port(broker) or addresses.host_and_port(usual)
        if not (found and topic):
            raise LinkError(f"'{url}' is not an address; write mqtt://HOST:PORT/TOPIC")
        self._host_and_port, self._results = found, options.get("results")
        self._port = addresses.number_option(options, "port", range(1, 256), 0)
        self._downlinks = bool(addresses.number_option(options, "downlinks", range(2), 0))
        self._share, self._shares = _share_of(options.get("share", "1/1"))
        levels = self._topic.split("/")
        if "#" in levels[:-1] or any(len(level) > 1 and {*"+#"} & {*level} for level in levels):
            raise LinkError("in a topic, + stands for a whole level, and # for all the last ones")
        if self._results is not None and (not self._results or {*"+#"} & {*self._results}):
            raise LinkError("the topic for results needs a name, with no + or # in it")
        if self._topic.startswith(lorawan.TOPIC_PREFIXES):
            self.wait_s = _LORAWAN_WAIT_S
        self._published = self._acknowledged = 0
        self._delivering = threading.Lock()
        self._settled, self._refusal = threading.Event(), ""
        self._closing = self._listening = self._stopping = False
        self._client_id, self._locks = options.get("client", ""), ExitStack()
        self.keeps_name = not {*"+#"} & {*self._topic}

    def listen(self) -> None:
        logs_in = self._tls and self._user and self.security.password
        if not (logs_in or addresses.is_loopback(addresses.resolve(self._host_and_port[0]))):
            why = f"without mqtts:// and a password, other machines could send to {self.url}"
            self.security.require_shared_key(why)
        self._listening = True
        self._client_id = self._client_id or self._own_client_id()
        self._start(self._topic)

    def connect(self) -> None:
        # With a wildcard filled in, a handset can be given the very address that the server has.
        own_level = secrets.token_hex(4)
        self._topic = self._topic.replace("+", own_level).replace("#", own_level)
        self._start(self._topic + _REPLY)

    def send(self, data: bytes, peer: Peer = None) -> None:
        if not isinstance(peer, lorawan.Device):
            self._publish(self._topic if peer is None else f"{peer}{_REPLY}", data)
        elif self._downlinks:
            # The Things Stack has only QoS 0.
            self._publish(*peer.downlink(data), qos=int(peer.chirpstack))

    def stop_receiving(self) -> None:
        with self._delivering:
            self._stopping = True

    def publish(self, record: str) -> None:
        if self._results:
            self._publish(self._results, record)

    @property
    def backlog_bytes(self) -> int:  # type: ignore[override]
        return max(self._published - self._acknowledged, 0) * self.mtu

    def name_of(self, peer: Peer) -> str:
        return peer.name if isinstance(peer, lorawan.Device) else str(peer)

    def close(self) -> None:
        deadline = time.monotonic() + _LINGER_S
        while self.backlog_bytes and time.monotonic() < deadline:
            time.sleep(0.02)
        self._closing = True
        self._client.disconnect()
        self._client.loop_stop()
        self._locks.close()
        super().close()

    def _own_client_id(self) -> str:
        """Two clients with one id would throw each other out, so twins on a machine take turns."""
        facts = socket.gethostname(), self._host_and_port, self._user, self._topic
        for twin in range(_MAX_TWINS):
            text = repr((*facts, self._port, self._share, self._shares, twin))
            # Every broker takes an id of 23 letters and digits.
            client_id = f"thinwire{hashlib.sha256(text.encode()).hexdigest()[:15]}"
            if _claim(client_id, self._locks):
                return client_id
        raise LinkError(f"too many servers here use {self.url}; give each its own client=NAME")

    def _start(self, subscription: str) -> None:
        mqtt = import_extra("paho.mqtt.client")
        self._client = client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=not self._listening,
            userdata=subscription,
            manual_ack=True,
        )
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        client.on_publish = self._on_publish
        if self._user:
            password = self.security.password
            client.username_pw_set(
                self._user, password and password.encode(errors="surrogateescape")
            )
        if self._tls:
            client.tls_set()
        try:
            client.connect(*self._host_and_port, _KEEP_ALIVE_S)
        except (OSError, ValueError) as error:
            self._locks.close()
            why = getattr(error, "strerror", None) or error
            raise LinkError(f"cannot reach {self.url}: {why}") from None
        self.open_inbox()
        client.loop_start()
        if not self._settled.wait(_CONNECT_S) or self._refusal:
            why = self._refusal or f"no answer in {_CONNECT_S:g} s"
            self.close()
            raise LinkError(f"cannot use {self.url}: {why}")

    def _publish(self, topic: str, payload: bytes | str, qos: int = 1) -> None:
        """At QoS 1, the client keeps a message and sends it again after a reconnection."""
        if self._published - self._acknowledged < _MAX_UNACKNOWLEDGED:
            failed = self._client.publish(topic, payload, qos).rc
            self._published += bool(qos or not failed)
        else:
            self.dropped["overflow"] += 1

    def _on_publish(self, *details: object) -> None:
        self._acknowledged += 1

    def _on_connect(self, client: Any, subscription: str, flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure:
            client.reconnect_delay_set(*_REFUSED_RETRY_S)
            self._fail(f"the broker refuses us ({reason}); check the user and the password")
            return
        client.reconnect_delay_set(*(_SERVER_RETRY_S if self._listening else _HANDSET_RETRY_S))
        client.subscribe(subscription, qos=1)
        if self._listening and self._settled.is_set() and not flags.session_present:
            lost = "%s: the broker is back without our session, so what it got meanwhile is lost"
            logger.warning(lost, self.url)

    def _on_subscribe(self, _: Any, subscription: str, __: int, reasons: Any, ___: Any) -> None:
        if reasons[0].is_failure:
            self._fail(f"the broker does not let us read {subscription}")
        else:
            self.failure = ""
            self._settled.set()

    def _on_disconnect(self, *details: object) -> None:
        if not self._closing:
            self._fail("the broker closed the connection")

    def _fail(self, why: str) -> None:
        if not self._settled.is_set():
            self._refusal = why
            self._settled.set()
        elif not self._refusal:
            self.note_failure(f"{why}; trying again until it is back")

    def _on_message(self, client: Any, _: Any, message: Any) -> None:
        with self._delivering:
            if not self._stopping:  # The broker gives the next server what is not acknowledged.
                self._take(message)
                client.ack(message.mid, message.qos)

    def _take(self, message: Any) -> None:
        topic, payload = message.topic, message.payload
        if self._listening and (topic == self._results or topic.endswith(_REPLY)):
            return  # We published this ourselves.
        found: tuple[Peer, bytes] | None = topic, payload
        # A retained message is an old one, which the broker repeats to each new subscriber.
        if message.retain or len(payload) > _MAX_PAYLOAD_BYTES:
            found = None
        elif lorawan.is_json_object(payload):
            uplink = lorawan.read_uplink(topic, payload)
            found = uplink if uplink and self._port in (0, uplink[0].port) else None
        if found and max(len(topic), len(self.name_of(found[0]))) <= _MAX_NAME_LENGTH:
            if not self._listening or self._is_ours(found[0]):
                self.deliver(*found)
        else:
            self.dropped["foreign"] += 1

    def _is_ours(self, sender: Peer) -> bool:
        """Whether the sender hashes to our share, which keeps its datagrams on one server.

        A broker's own shared subscription would scatter them.
        """
        digest = hashlib.sha256(self.name_of(sender).encode(errors="replace")).digest()
        return int.from_bytes(digest[:4]) % self._shares == self._share - 1


def _claim(name: str, locks: ExitStack) -> bool:
    """Take a name that no other process on this machine holds, until `locks` is closed."""
    try:
        import fcntl

        path = Path(tempfile.gettempdir(), f"{name}.lock")
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK, 0o644)
        locks.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):  # Without locks, twins need the option `client`.
        pass
    return True


def _share_of(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"([0-9]{1,4})/([0-9]{1,4})", text)
    if not (found and 1 <= int(found[1]) <= int(found[2])):
        raise LinkError(f"share={text} should say which of how many servers this is, as in 1/2")
    return int(found[1]), int(found[2])
