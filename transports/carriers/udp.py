"""udp://HOST:PORT, with one datagram in each UDP packet."""

import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from thinwire.stages.errors import LinkError
from thinwire.transports import addresses
from thinwire.transports.carriers.base import Carrier, Peer
from thinwire.transports.security import Security

_BURST_DATAGRAMS = 256
_RECEIVE_BUFFER_BYTES = 1 << 22


class Udp(Carrier, schemes=["udp"]):
    """A sender is its address and port, and replies go back there."""

    wait_s = 5.0
    header_bytes = 28
    keeps_name = False

    def __init__(self, url: str, security: Security) -> None:
        super().__init__(url, security)
        if not (found := addresses.host_and_port(addresses.split_options(url, ())[0])):
            raise LinkError(f"'{url}' is not an address; write udp://HOST:PORT")
        self._host, self._port = found
        self._server: Any = None

    def listen(self) -> None:
        address = addresses.resolve(self._host)
        if not addresses.is_loopback(address):
            self.security.require_shared_key(f"other machines could reach {self.url}")
        self._open(address)
        try:
            with suppress(OSError):  # Some systems refuse a size that others only reduce.
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
            self._socket.bind((address, self._port))
        except OSError as error:
            self.close()
            raise LinkError(f"cannot listen on {self.url}: {error.strerror}") from None
        self.url = f"udp://{self.name_of(self._socket.getsockname())}"

    def connect(self) -> None:
        # The socket stays unconnected, as a server with several addresses may answer from another.
        addresses.check_connectable(self.url, self._host, self._port)
        self._server = (address := addresses.resolve(self._host)), self._port
        self._open(address)
        if addresses.is_loopback(address):
            self._socket.bind((address, 0))

    def send(self, data: bytes, peer: Any = None) -> None:
        try:
            self._socket.sendto(data, peer or self._server)
        except OSError as error:
            self.note_failure(f"cannot send: {error.strerror}")
        else:
            self.failure = ""

    def receive(self) -> list[tuple[Peer, bytes]]:
        arrived: list[tuple[Peer, bytes]] = []
        # Besides an empty buffer, this covers Windows reporting that an earlier send found nobody.
        with suppress(OSError):
            while len(arrived) < _BURST_DATAGRAMS:
                data, peer = self._socket.recvfrom(1 << 16)
                if self._server is None or peer[1] == self._port:
                    arrived.append((peer, data))
        return arrived

    def name_of(self, peer: Any) -> str:
        return addresses.join_host_and_port(*peer[:2])

    def filenos(self) -> Sequence[int]:
        return [self._socket.fileno()]

    def close(self) -> None:
        self._socket.close()

    def _open(self, address: str) -> None:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
