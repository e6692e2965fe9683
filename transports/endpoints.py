"""The only I/O above the carriers: moving bytes between a carrier and a protocol's state."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from thinwire.stages.errors import LinkError
from thinwire.stages.messages import Message, Result
from thinwire.transports.carriers import carrier_for
from thinwire.transports.carriers.base import Carrier, Peer
from thinwire.transports.datagram.client import DatagramClient
from thinwire.transports.security import Security
from thinwire.transports.session.client import Client
from thinwire.transports.waiting import Waitable, wait_for

TICK_S = 0.1
"""The longest wait, and so the longest that a request to stop goes unnoticed."""
_RETRY_S = 0.25
_LAST_READS = 64
_BACKLOG_POLL_S = 0.005


class ServerState(Protocol):
    """The side of a protocol that listens, as `session.server.Server` describes it."""

    outbox: list[tuple[Peer, bytes]]

    @property
    def due_at(self) -> float: ...

    @property
    def stopped(self) -> bool: ...

    def receive(self, arrived: Iterable[tuple[Peer, bytes]]) -> None: ...

    def step(self) -> None: ...

    def unreachable(self, peer: Peer, reason: str) -> None: ...

    def stop(self) -> None: ...


@dataclass
class ServerLoop:
    """Reads the carriers that listen, each for its own server, on one thread."""

    servers: Mapping[Carrier, ServerState]
    watched: Mapping[Waitable, Callable[[], None]] = field(default_factory=dict)
    """Other things to wait for, and what to call when each has work."""

    def run(self, stop: threading.Event) -> None:
        """Serve until `stop` is set, and then until the streams under way have finished."""
        while not stop.is_set():
            self.poll(TICK_S)
        self.stop()
        while not all(server.stopped for server in self.servers.values()):
            self.poll(TICK_S)
        self.flush()

    def stop(self) -> None:
        """Read what has come already, which may take several reads, and stop the servers."""
        for carrier, server in self.servers.items():
            carrier.stop_receiving()
            for _ in range(_LAST_READS):
                if not (arrived := list(carrier.receive())):
                    break
                server.receive(arrived)
            server.stop()

    def poll(self, timeout_s: float) -> None:
        """Wait for something to do, and do it."""
        due_at = min(server.due_at for server in self.servers.values())
        timeout_s = min(timeout_s, due_at - time.monotonic())
        for source in wait_for([*self.servers, *self.watched], timeout_s):
            if isinstance(source, Carrier) and source in self.servers:
                self.servers[source].receive(source.receive())
            elif source in self.watched:
                self.watched[source]()
        for server in self.servers.values():
            server.step()
        self.flush()

    def flush(self) -> None:
        """Send the servers' replies."""
        for carrier, server in self.servers.items():
            replies, server.outbox = server.outbox, []
            for peer, data in replies:
                try:
                    carrier.send(data, peer)
                except LinkError as error:
                    server.unreachable(peer, str(error))


@dataclass(frozen=True)
class Remote:
    """Where a server is, and how long to wait for it."""

    url: str
    security: Security = field(default_factory=Security)
    timeout_s: float = 30.0

    def connect(self) -> Carrier:
        """A new connection to it."""
        carrier = carrier_for(self.url, self.security)
        carrier.connect()
        return carrier


class ClientState(Protocol):
    """The side of a protocol that sends, as `session.client.Client` describes it."""

    @property
    def opened(self) -> bool: ...

    @property
    def finished(self) -> bool: ...

    @property
    def unanswered(self) -> int: ...

    def abort(self, reason: str) -> None: ...


class Uplink(Protocol):
    """A client on its carrier, as `SessionUplink` describes it."""

    @property
    def client(self) -> ClientState: ...

    @property
    def has_room(self) -> bool: ...

    def send(self, messages: Sequence[Message]) -> None: ...

    def poll(self, timeout_s: float, *others: Waitable) -> Iterator[Result]: ...


class SessionUplink:
    """A client on a carrier that is connected again whenever the client asks."""

    def __init__(self, remote: Remote, client: Client) -> None:
        self.client, self._remote = client, remote
        self._carrier: Carrier | None = None
        self._retry_at = 0.0

    @property
    def has_room(self) -> bool:
        """Whether to read more input."""
        return self.client.has_room and not (self._carrier and self._carrier.backlog_bytes)

    def send(self, messages: Sequence[Message]) -> None:
        """Send without waiting."""
        self.client.send(messages)
        self._flush()

    def poll(self, timeout_s: float, *others: Waitable) -> Iterator[Result]:
        """Wait for the server or any of the others, and give the results that have come."""
        client = self.client
        if client.wants_connection and time.monotonic() >= self._retry_at:
            self._carrier = self._remote.connect()
            client.connect()
        self._flush()
        wait_for([self._carrier, *others] if self._carrier else others, timeout_s)
        if carrier := self._carrier:
            backlog_bytes = carrier.backlog_bytes
            yield from filter(None, (client.receive(data) for _, data in carrier.receive()))
            if carrier.backlog_bytes < backlog_bytes:
                client.note_progress()
            if carrier.lost and client.connected and not client.finished:
                client.disconnect()
            if not client.connected:
                self.close()
                self._retry_at = time.monotonic() + _RETRY_S
        client.step(time.monotonic(), bool(self._carrier and self._carrier.backlog_bytes))
        self._flush()

    def close(self) -> None:
        """Send what is left, and hang up."""
        self._flush()
        if self._carrier:
            self._carrier.close()
        self._carrier = None

    def _flush(self) -> None:
        messages, self.client.outbox = self.client.outbox, []
        if self._carrier and self.client.connected:
            for data in messages:
                self._carrier.send(data)


class DatagramUplink:
    """A client on a carrier that may lose datagrams, and that reconnects by itself."""

    def __init__(self, carrier: Carrier, client: DatagramClient, timeout_s: float) -> None:
        self.client, self._carrier, self._timeout_s = client, carrier, timeout_s
        self._stuck_since: float | None = None
        carrier.connect()

    @property
    def has_room(self) -> bool:
        """Whether to read more input."""
        return self.client.has_room

    def send(self, messages: Sequence[Message]) -> None:
        """Queue codes, which leave at the link's pace."""
        self.client.send(messages)

    def poll(self, timeout_s: float, *others: Waitable) -> Iterator[Result]:
        """Send what is due, wait for a reply or any of the others, and give new results."""
        client, carrier = self.client, self._carrier
        while not carrier.backlog_bytes and (data := client.next_datagram(time.monotonic())):
            carrier.send(data)
            self._stuck_since = None
        pause_s = _BACKLOG_POLL_S if carrier.backlog_bytes else client.due_at - time.monotonic()
        wait_for([carrier, *others], min(timeout_s, pause_s))
        for _, data in carrier.receive():
            client.receive(data, time.monotonic())
        self._check_backlog()
        while client.finished and carrier.backlog_bytes:  # The last datagram has yet to leave.
            time.sleep(_BACKLOG_POLL_S)
            self._check_backlog()
        yield from client.step(time.monotonic())

    def close(self) -> None:
        """Hang up."""
        self._carrier.close()

    def _check_backlog(self) -> None:
        now, carrier = time.monotonic(), self._carrier
        self._stuck_since = (self._stuck_since or now) if carrier.backlog_bytes else None
        if self._stuck_since and now - self._stuck_since > self._timeout_s:
            raise LinkError(f"could not send to {carrier.url} for {self._timeout_s:g} s")
