"""tcp:// and ipc://, over ZeroMQ: a ROUTER socket for the server and a DEALER for each handset.

A ZeroMQ message has one or more frames. That saves the first byte of a session message, which only
says whether a packet follows: a packet goes as one frame, and anything else goes after an empty
frame. ZeroMQ hides connections, so a handset learns of a broken one from the socket's monitor, and
a server from a send that fails. No send ever blocks, so no peer can hang another.
"""

import logging
import socket
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import TypeAlias

import zmq
from zmq.utils.monitor import recv_monitor_message

from thinwire.stages.errors import LinkError
from thinwire.transports import addresses
from thinwire.transports.carriers.base import CONNECTION_LOST, Carrier, Peer
from thinwire.transports.security import Security
from thinwire.transports.session.wire import CONTROL, MAX_MESSAGE_BYTES, PACKET

logger = logging.getLogger(__name__)

_Socket: TypeAlias = zmq.Socket[bytes]

_REPLY_BYTES = 1 << 24
_CURVE_BYTES = 33  # Encryption adds this to each frame, and ZeroMQ counts it against the limit.
_BURST_MESSAGES = 16  # Reading pauses once one peer has given this many.
_UNREAD_MESSAGES = 64  # Past this, TCP makes the peer wait.
_UNSENT_MESSAGES = 4096  # Past this, the peer counts as too slow.
_QUEUED_BYTES = 128  # A waiting message takes about this much memory beyond its own bytes.
_LINGER_MS = 1000
# These are plain ints, because combining pyzmq's enums costs more than receiving a packet does.
_NO_WAIT, _MORE_NO_WAIT = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_EVENTS, _IN, _OUT = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.POLLOUT)
_REFUSALS: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "refuses our key: it is not on the allow-list",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "refuses the handshake: both ends need keys, or neither",
}


class ZeroMq(Carrier, schemes=["tcp", "ipc"]):
    """A server reads its peers in turn. A handset's end is good for one connection only."""

    reliable = True

    def __init__(self, url: str, security: Security) -> None:
        super().__init__(url, security)
        scheme, _, rest = url.partition("://")
        self._host_and_port = addresses.host_and_port(rest) if scheme == "tcp" else None
        if not (self._host_and_port if scheme == "tcp" else rest):
            raise LinkError(f"'{url}' is not an address; write tcp://HOST:PORT or ipc://PATH")
        self._cleanup = ExitStack()
        self._monitor: _Socket | None = None
        self._backlog: deque[bytes] = deque()
        self._last_frames: dict[Peer, zmq.Frame] = {}

    def listen(self) -> None:
        endpoint = self.endpoint_to_bind()
        context = self._cleanup.enter_context(zmq.Context())
        router = self._open(context, zmq.ROUTER, endpoint, MAX_MESSAGE_BYTES)
        router.router_mandatory, router.backlog = True, 1024
        router.rcvhwm, router.sndhwm = _UNREAD_MESSAGES, _UNSENT_MESSAGES
        if self.security.secret and self.security.allowed:
            from zmq.auth.thread import ThreadAuthenticator

            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            self._cleanup.callback(authenticator.stop)
            authenticator.configure_curve_callback(credentials_provider=self)
            router.curve_secretkey, router.curve_server = self.security.secret, True
            router.maxmsgsize = MAX_MESSAGE_BYTES + _CURVE_BYTES
        try:
            router.bind(endpoint)
        except zmq.ZMQError as error:
            raise self._failure("listen on", error) from None
        self.url, self.reached = router.getsockopt_string(zmq.LAST_ENDPOINT), True

    def connect(self) -> None:
        endpoint = self.url
        if self._host_and_port:
            addresses.check_connectable(self.url, *self._host_and_port)
            with suppress(LinkError):  # ZeroMQ keeps looking up a name that is not there yet.
                if ":" in (address := addresses.resolve(self._host_and_port[0])):
                    endpoint = f"tcp://[{address}]:{self._host_and_port[1]}"
        context = self._cleanup.enter_context(_shared_context)
        dealer = self._open(context, zmq.DEALER, endpoint, _REPLY_BYTES)
        dealer.sndhwm = 4 * _UNREAD_MESSAGES
        if self.security.secret and self.security.server:
            dealer.curve_publickey = zmq.curve_public(self.security.secret)
            dealer.curve_secretkey = self.security.secret
            dealer.curve_serverkey = self.security.server
        try:
            events = zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED | sum(_REFUSALS)
            self._monitor = dealer.get_monitor_socket(events, f"inproc://{next(_monitor_numbers)}")
            self._cleanup.callback(self._monitor.close, 0)
            self._cleanup.callback(dealer.disable_monitor)
            dealer.connect(endpoint)
        except zmq.ZMQError as error:
            raise self._failure("connect to", error) from None

    def send(self, data: bytes, peer: Peer = None) -> None:
        if not isinstance(peer, bytes):
            self._backlog.append(data)
            self.backlog_bytes += len(data) + _QUEUED_BYTES
            self._send_backlog()
            return
        try:
            self._socket.send(peer, _MORE_NO_WAIT)
            self._send_frames(data)
        except zmq.Again:
            raise LinkError("too slow: it does not read its results") from None
        except zmq.ZMQError:
            raise LinkError(CONNECTION_LOST) from None

    def receive(self) -> list[tuple[Peer, bytes]]:
        # Events come first, so that no message sent before a disconnection is left unread.
        with suppress(zmq.Again):
            while self._monitor:
                event = recv_monitor_message(self._monitor, _NO_WAIT)["event"]
                if event in _REFUSALS:
                    raise LinkError(f"{self.url} {_REFUSALS[event]}")
                self.reached = True
                self.lost |= event == zmq.EVENT_DISCONNECTED
        self._send_backlog()
        self._last_frames.clear()
        arrived, counts = list[tuple[Peer, bytes]](), dict[Peer, int]()
        peer, most = None, _UNSENT_MESSAGES if self._monitor else _BURST_MESSAGES
        with suppress(zmq.Again):
            while counts.get(peer, 0) < most:
                peer = None if self._monitor else self._socket.recv(_NO_WAIT)
                arrived.append((peer, self._receive_frames(peer)))
                counts[peer] = counts.get(peer, 0) + 1
        return arrived

    @property
    def pending(self) -> bool:  # type: ignore[override]
        """ZeroMQ's descriptors signal only changes, so its state must be asked before a wait."""
        wanted = _IN | _OUT if self._backlog else _IN
        events = int(self._socket.get(_EVENTS)) & wanted
        return bool(events or (self._monitor and int(self._monitor.get(_EVENTS)) & _IN))

    def name_of(self, peer: Peer) -> str:
        with suppress(KeyError, zmq.ZMQError):
            return str(self._last_frames[peer].get("Peer-Address"))
        return "localhost"

    def filenos(self) -> Sequence[int]:
        return [each.fileno() for each in (self._socket, self._monitor) if each]

    def close(self) -> None:
        self._cleanup.close()

    def callback(self, domain: str, key: bytes) -> bool:
        """Tell ZeroMQ's authenticator whether this public key may connect."""
        if key not in self.security.allowed:
            self.dropped["key"] += 1
            logger.warning("refused the key %s: it is not on the allow-list", key.decode())
        return key in self.security.allowed

    def endpoint_to_bind(self) -> str:
        """The URL with a numeric address, unless listening there is not allowed."""
        if self._host_and_port is None:
            _check_ipc_path(self.url)
            return self.url
        address, keys = addresses.resolve(self._host_and_port[0]), self.security
        if not (addresses.is_loopback(address) or keys.insecure or (keys.secret and keys.allowed)):
            raise LinkError(
                f"other machines could reach {self.url}: give --key and --allow "
                "(see 'thinwire keygen'), or --insecure"
            )
        return f"tcp://{addresses.join_host_and_port(address, self._host_and_port[1])}"

    def _open(self, context: zmq.Context[_Socket], kind: int, url: str, limit: int) -> _Socket:
        try:
            self._socket = opened = context.socket(kind)
        except zmq.ZMQError as error:
            raise self._failure("open a socket for", error) from None
        self._cleanup.callback(lambda: opened.close(_LINGER_MS * (self.reached and not self.lost)))
        opened.maxmsgsize, opened.ipv6 = limit, url.startswith("tcp://[")
        # This finds a peer that lost power or coverage, and so never closed its connection.
        opened.tcp_keepalive, opened.tcp_keepalive_idle, opened.tcp_keepalive_intvl = 1, 60, 10
        return opened

    def _failure(self, action: str, error: zmq.ZMQError) -> LinkError:
        self.close()
        return LinkError(f"cannot {action} {self.url}: {zmq.strerror(error.errno or 0)}")

    def _send_backlog(self) -> None:
        with suppress(zmq.Again):
            while self._backlog:
                self._send_frames(self._backlog[0])
                self.backlog_bytes -= len(self._backlog.popleft()) + _QUEUED_BYTES

    def _send_frames(self, data: bytes) -> None:
        if data[:1] == CONTROL:
            self._socket.send(b"", _MORE_NO_WAIT)
        self._socket.send(data[1:], _NO_WAIT)

    def _receive_frames(self, peer: Peer) -> bytes:
        """One message. It is empty, which no session takes, if its frames are not Thinwire's."""
        frames = [self._socket.recv(_NO_WAIT, copy=False)]
        if not frames[0].more:
            return PACKET + frames[0].bytes
        while frames[-1].more:
            frames.append(self._socket.recv(_NO_WAIT, copy=False))
        self._last_frames[peer] = frames[-1]
        return CONTROL + frames[1].bytes if len(frames) == 2 and not len(frames[0]) else b""


class _SharedContext:
    """One I/O thread serves all connections. The last to close waits until all has been sent."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> zmq.Context[_Socket]:
        with self._lock:
            if not self._users:
                self._context: zmq.Context[_Socket] = zmq.Context()
                most = min(1 << 15, self._context.get(zmq.SOCKET_LIMIT))
                self._context.set(zmq.MAX_SOCKETS, most)
            self._users += 1
            return self._context

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._context.term()


_shared_context, _monitor_numbers = _SharedContext(), count()


def _check_ipc_path(url: str) -> None:
    """ZeroMQ would delete whatever is there, be it someone's file or a live server's socket."""
    if not hasattr(socket, "AF_UNIX"):
        raise LinkError(f"cannot listen on {url}: this system has no Unix sockets; use tcp://")
    path = Path(url.removeprefix("ipc://"))
    with suppress(OSError), socket.socket(socket.AF_UNIX) as probe:
        if path.exists() and not path.is_socket():
            raise LinkError(f"cannot listen on {url}: a file of that name exists")
        probe.connect(str(path))
        raise LinkError(f"cannot listen on {url}: Address already in use")
