"""One stream that flows one way between two processes of the same run.

There is no resending: if either end fails or vanishes, the other stops with the reason.
"""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress

import zmq

from thinwire.stages.errors import LinkError
from thinwire.stages.messages import EndOfStream
from thinwire.transports.keys import Security
from thinwire.transports.sockets import TRUSTED_MESSAGE_BYTES, Connection, Listener, wait_for
from thinwire.transports.wire import (
    Goodbye,
    Hello,
    Ping,
    Welcome,
    WireMessage,
    decode,
    printable,
    with_clock,
)

logger = logging.getLogger(__name__)

_PING_S = 1.0
_BURST_MESSAGES = 256


class PipeReader:
    """Listens for one sender."""

    def __init__(self, url: str, security: Security) -> None:
        self._listener = Listener(url, security, TRUSTED_MESSAGE_BYTES)
        self.url = self._listener.url
        self._peer: bytes | None = None
        self._quiet_since = 0.0
        self._goodbye: Goodbye | None = None

    def caller(self, timeout_s: float) -> Hello | None:
        """A sender's hello, if one comes. Follow it with `welcome` or `refuse`."""
        wait_for([(self._listener.socket, zmq.POLLIN)], timeout_s)
        for peer, (frames,) in self._listener.receive(1).items():
            self._peer = peer
            try:
                if isinstance(hello := decode(frames), Hello):
                    return hello
                raise LinkError("malformed stream: it does not begin with a hello")
            except LinkError as error:
                self.refuse(str(error))
        return None

    def welcome(self, wants_clock: bool) -> None:
        self._send(Welcome(wants_clock=wants_clock))

    def refuse(self, reason: str) -> None:
        """Turn the caller away, and be ready for another."""
        logger.warning("refused a sender: %s", reason)
        with suppress(LinkError):
            self._send(Goodbye(reason))
        self._peer = None

    def take(self, timeout_s: float) -> list[WireMessage]:
        """What has come, if anything does. A failure is raised after all that came before it."""
        if self._goodbye:
            raise LinkError(printable(self._goodbye.reason))
        wait_for([(self._listener.socket, zmq.POLLIN)], timeout_s)
        arrived = self._listener.receive(_BURST_MESSAGES)
        messages = [decode(frames) for frames in arrived.pop(self._peer or b"", ())]
        for other in arrived:
            with suppress(LinkError):
                self._listener.send(other, [Goodbye("it has a sender already")])
        if messages:
            self._quiet_since = time.monotonic()
            if isinstance(last := messages[-1], Goodbye):
                self._goodbye = last
        elif time.monotonic() > self._quiet_since + _PING_S:
            self._send(Ping())
        return [message for message in messages if not isinstance(message, Goodbye | Ping)]

    def close(self, failure: str | None) -> None:
        """Tell the sender how the run ended."""
        with suppress(LinkError):
            self._send(EndOfStream() if failure is None else Goodbye(failure))
        self._listener.close()

    def _send(self, message: WireMessage) -> None:
        self._quiet_since = time.monotonic()
        try:
            if self._peer is not None:
                self._listener.send(self._peer, [message])
        except LinkError:
            raise LinkError(f"the part that sends to {self.url} has vanished") from None


class PipeWriter:
    """Connects to a reader, which may start later."""

    def __init__(self, url: str, security: Security, hello: Hello) -> None:
        self._connection = Connection(url, security)
        self._connection.send([hello])
        self.welcome: Welcome | None = None
        self._ended = self.finished = False
        """The reader has dealt with the end of the stream."""

    @property
    def has_room(self) -> bool:
        return self.welcome is not None and not self._connection.backlog_bytes

    def send(self, messages: Sequence[WireMessage]) -> None:
        self._ended |= any(isinstance(message, EndOfStream) for message in messages)
        wants_clock = self.welcome is not None and self.welcome.wants_clock
        self._connection.send(with_clock(messages) if wants_clock else messages)

    def listen(self, timeout_s: float) -> None:
        """Note what the reader says, and raise `LinkError` if it failed or has gone."""
        wait_for(self._connection.interests(), timeout_s)
        for answer in self._connection.receive():
            if isinstance(answer, Goodbye):
                raise LinkError(printable(answer.reason))
            if isinstance(answer, Welcome):
                self.welcome = answer
            elif isinstance(answer, EndOfStream):
                if not self._ended:
                    raise LinkError(f"{self._connection.url} was stopped before the stream ended")
                self.finished = True
                return
        if self._connection.lost:
            raise LinkError(f"the part that listens on {self._connection.url} has vanished")

    def close(self, failure: str | None) -> None:
        """Tell the reader why, if the run failed."""
        if failure is not None and self.welcome:
            self._connection.send([Goodbye(failure)])
        self._connection.close(linger=self.welcome is not None)
