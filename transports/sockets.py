"""The two ends of a ZeroMQ link: a listener for many peers, and one peer's connection.

Neither ever blocks on a send, so no peer can hang its partner.
"""

import logging
import math
import socket
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

import zmq
from zmq.utils.monitor import recv_monitor_message

from thinwire.stages.errors import LinkError
from thinwire.transports.addresses import bind_address, check_connectable, is_loopback, split_url
from thinwire.transports.keys import Security
from thinwire.transports.wire import MAX_MESSAGE_BYTES, WireMessage, decode, encode, in_pieces

logger = logging.getLogger(__name__)

Socket: TypeAlias = zmq.Socket[bytes]
Frames: TypeAlias = list[bytes]

TRUSTED_MESSAGE_BYTES = 1 << 24
"""The largest frame taken from a server, or from another part of the same run."""
_UNREAD_MESSAGES = 64  # for each peer; past this, TCP makes the peer wait
_UNSENT_MESSAGES = 4096  # for each peer; past this, it counts as too slow
_LINGER_MS = 1000
_MAX_SOCKETS = 1 << 15
_monitor_numbers = count()
# Plain ints: combining pyzmq's enums costs more than receiving a packet does.
_NO_WAIT, _MORE_NO_WAIT = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


class Listener:
    """A ROUTER socket. Each peer has bounded queues of its own, and they are read in turn."""

    def __init__(
        self, url: str, security: Security, max_message_bytes: int = MAX_MESSAGE_BYTES
    ) -> None:
        endpoint = _endpoint_to_bind(url, security)
        self._context: zmq.Context[Socket] = zmq.Context()
        self._authenticator: Any = None
        self.socket = _open_socket(self._context, zmq.ROUTER, endpoint)
        self.socket.router_mandatory = True
        self.socket.maxmsgsize = max_message_bytes
        self.socket.rcvhwm, self.socket.sndhwm = _UNREAD_MESSAGES, _UNSENT_MESSAGES
        self.socket.backlog = 1024
        if security.secret and security.allowed:
            self._admit_only(security.secret, security.allowed)
        try:
            self.socket.bind(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise LinkError(f"cannot listen on {url}: {zmq.strerror(error.errno or 0)}") from None
        self.url = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def receive(self, most_each: int) -> dict[bytes, list[Frames]]:
        """What has arrived, by peer, until one of them has given `most_each` messages.

        ZeroMQ reads peers in turn, so by then the others have had as good a chance.
        """
        arrived: dict[bytes, list[Frames]] = {}
        burst: list[Frames] = []
        with suppress(zmq.Again):
            while len(burst) < most_each:
                peer, *frames = _receive_frames(self.socket)
                burst = arrived.setdefault(peer, [])
                burst.append(frames)
        return arrived

    def send(self, peer: bytes, messages: Iterable[WireMessage]) -> None:
        """Raise `LinkError` if the peer has gone, or does not read what it is sent."""
        try:
            for message in messages:
                _send_frames(self.socket, [peer, *encode(message)])
        except zmq.Again:
            raise LinkError("too slow: it does not read its results") from None
        except zmq.ZMQError:
            raise LinkError("the connection was lost") from None

    def close(self) -> None:
        """Give the last replies a moment to leave, and free the address."""
        self.socket.close(_LINGER_MS)
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()

    def _admit_only(self, secret: bytes, allowed: frozenset[bytes]) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(credentials_provider=_AllowList(allowed))
        self.socket.curve_secretkey, self.socket.curve_server = secret, True


class Connection:
    """A DEALER socket. It keeps trying until it connects, and is of no use once `lost`."""

    def __init__(self, url: str, security: Security) -> None:
        check_connectable(url)
        self.url = url
        self.reached = self.lost = False
        self.backlog_bytes = 0
        """Roughly the memory in messages that the socket has had no room for yet."""
        self._backlog: deque[Frames] = deque()
        self._socket = _open_socket(_shared_context(), zmq.DEALER, url)
        self._socket.maxmsgsize = TRUSTED_MESSAGE_BYTES
        self._socket.sndhwm = 4 * _UNREAD_MESSAGES
        if security.secret and security.server:
            self._socket.curve_publickey = zmq.curve_public(security.secret)
            self._socket.curve_secretkey = security.secret
            self._socket.curve_serverkey = security.server
        self._events = self._socket.get_monitor_socket(
            zmq.EVENT_CONNECTED
            | zmq.EVENT_DISCONNECTED
            | zmq.EVENT_HANDSHAKE_FAILED_AUTH
            | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL,
            f"inproc://monitor-{next(_monitor_numbers)}",
        )
        try:
            self._socket.connect(url)
        except zmq.ZMQError as error:
            self.close()
            raise LinkError(f"cannot connect to {url}: {zmq.strerror(error.errno or 0)}") from None

    def send(self, messages: Iterable[WireMessage]) -> None:
        """Send what there is room for, and keep the rest for later calls and for `receive`."""
        for frames in map(encode, in_pieces(messages)):
            self._backlog.append(frames)
            self.backlog_bytes += _weight(frames)
        with suppress(zmq.Again):
            while self._backlog:
                _send_frames(self._socket, self._backlog[0])
                self.backlog_bytes -= _weight(self._backlog.popleft())

    def receive(self) -> list[WireMessage]:
        """What has arrived. Once `lost` is set, nothing more will."""
        # Events come first, so that no message sent before a disconnection is left unread.
        with suppress(zmq.Again):
            while True:
                self._note(recv_monitor_message(self._events, _NO_WAIT)["event"])
        messages = []
        with suppress(zmq.Again):
            for _ in range(_UNSENT_MESSAGES):
                messages.append(decode(_receive_frames(self._socket)))
        self.send(())
        return messages

    def interests(self) -> list[tuple[Socket, int]]:
        """What to poll for before the next `receive`."""
        events = zmq.POLLIN | zmq.POLLOUT if self._backlog else zmq.POLLIN
        return [(self._socket, events), (self._events, zmq.POLLIN)]

    def close(self, linger: bool = False) -> None:
        """With `linger`, what was sent gets a moment to leave."""
        self._socket.disable_monitor()
        self._events.close(0)
        self._socket.close(_LINGER_MS if linger and not self.lost else 0)

    def _note(self, event: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise LinkError(f"{self.url} refuses our key: it is not on the allow-list")
        if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            raise LinkError(f"{self.url} refuses the handshake: both ends need keys, or neither")
        self.reached = True
        self.lost |= event == zmq.EVENT_DISCONNECTED


def wait_for(interests: list[tuple[Any, int]], timeout_s: float) -> set[Any]:
    """The sockets and file descriptors that are ready, as soon as one is."""
    if not interests:
        time.sleep(timeout_s)
    return {ready for ready, _ in zmq.zmq_poll(interests, math.ceil(max(timeout_s, 0) * 1000))}


def flush_connections() -> None:
    """Wait until the connections that were closed with `linger` have sent all, before an exit."""
    _shared_context().term()


class _AllowList:
    def __init__(self, keys: frozenset[bytes]) -> None:
        self._keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._keys:
            logger.warning("refused the key %s: it is not on the allow-list", key.decode())
        return key in self._keys


def _shared_context() -> zmq.Context[Socket]:
    context: zmq.Context[Socket] = zmq.Context.instance()
    context.set(zmq.MAX_SOCKETS, min(_MAX_SOCKETS, context.get(zmq.SOCKET_LIMIT)))
    return context


def _open_socket(context: zmq.Context[Socket], kind: int, url: str) -> Socket:
    try:
        opened = context.socket(kind)
    except zmq.ZMQError as error:
        raise LinkError(f"cannot open a socket: {zmq.strerror(error.errno or 0)}") from None
    opened.linger = 0
    opened.ipv6 = url.startswith("tcp://[")
    # Finds a peer that lost power or coverage, and so never closed its connection.
    opened.tcp_keepalive, opened.tcp_keepalive_idle, opened.tcp_keepalive_intvl = 1, 60, 10
    return opened


def _endpoint_to_bind(url: str, security: Security) -> str:
    place = split_url(url)
    if place is None:
        _check_ipc_path(url)
        return url
    address = bind_address(place[0])
    if not (is_loopback(address) or security.insecure or (security.secret and security.allowed)):
        raise LinkError(
            f"other machines could reach {url}: give --key and --allow "
            "(see 'thinwire keygen'), or --insecure"
        )
    return f"tcp://[{address}]:{place[1]}" if ":" in address else f"tcp://{address}:{place[1]}"


def _check_ipc_path(url: str) -> None:
    """ZeroMQ would delete whatever is there: someone's file, or a live server's socket."""
    path = Path(url.removeprefix("ipc://"))
    with suppress(OSError), socket.socket(socket.AF_UNIX) as probe:
        if path.exists() and not path.is_socket():
            raise LinkError(f"cannot listen on {url}: a file of that name exists")
        probe.connect(str(path))
        raise LinkError(f"cannot listen on {url}: Address already in use")


def _send_frames(target: Socket, frames: Frames) -> None:
    for frame in frames[:-1]:
        target.send(frame, _MORE_NO_WAIT)
    target.send(frames[-1], _NO_WAIT)


def _receive_frames(source: Socket) -> Frames:
    frames = []
    while True:
        frame = source.recv(_NO_WAIT, copy=False)
        frames.append(frame.bytes)
        if not frame.more:
            return frames


def _weight(frames: Frames) -> int:
    return len(frames[-1]) + 128
