"""A handset's stream to its server, which outlives any one connection.

All that the server has not answered is kept, and goes again on the next connection.
"""

import logging
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from thinwire.graphs.live.roles import Link, Roles
from thinwire.stages.errors import InputError, LinkError
from thinwire.stages.messages import End, EndOfStream, Format, Message, Result
from thinwire.transports.keys import Security
from thinwire.transports.sockets import Connection, Socket
from thinwire.transports.wire import (
    Answered,
    Goodbye,
    Hello,
    Welcome,
    WireMessage,
    held_bytes,
    printable,
    with_clock,
)

logger = logging.getLogger(__name__)

_CUT_SHORT = "it hangs up before the handshake; if it has keys, check --key and --server-key"
_RETRY_S = 0.25
_NOTICE_S = 2.0
_MAX_UNANSWERED = 8
_MAX_KEPT_BYTES = 1 << 26  # only a stream that is not cut into utterances comes near it


@dataclass(frozen=True)
class Server:
    """Where a server is, and how long to wait for it."""

    url: str
    security: Security = Security()  # noqa: RUF009 (it is frozen)
    timeout_s: float = 30.0


class Uplink:
    """Never blocks: poll for `interests`, then call `results`."""

    def __init__(
        self, server: Server, roles: Roles, stream: Format, hello: Hello, name: str
    ) -> None:
        self._server, self._roles, self._stream = server, roles, stream
        self._hello, self._name = hello, name
        self.opened = self.finished = False
        self.unanswered = 0
        """Utterances that have ended and wait for their answer."""
        self._kept: deque[Message] = deque()
        self._kept_bytes, self._kept_all = 0, True
        self._finals = self._repeats = 0  # of the oldest unanswered utterance
        self._connection: Connection | None = None
        self._welcome: Welcome | None = None
        self._link: Link | None = None
        self._retry_at = 0.0
        self._waiting_since: float | None = None
        self._trouble, self._noticed = "", False
        self._keep_trying()

    @property
    def has_room(self) -> bool:
        """Whether to read more input."""
        backlog = self._connection is not None and self._connection.backlog_bytes > 0
        return self.opened and not backlog and self.unanswered < _MAX_UNANSWERED

    def interests(self) -> list[tuple[Socket, int]]:
        return self._connection.interests() if self._connection else []

    def send(self, messages: Sequence[Message]) -> None:
        """Send now if connected, and otherwise as soon as can be."""
        self._kept += messages
        self._kept_bytes += sum(map(held_bytes, messages))
        self.unanswered += sum(isinstance(message, End) for message in messages)
        while self._kept_bytes > _MAX_KEPT_BYTES and not self.unanswered:
            self._kept_bytes -= held_bytes(self._kept.popleft())
            self._kept_all = False
        self._transmit(messages)

    def results(self) -> Iterator[Result]:
        """Those that have come, each once. `LinkError` if the server is given up on."""
        if connection := self._connection:
            backlog = connection.backlog_bytes
            for answer in connection.receive():
                if self._connection and not self.finished and (result := self._hear(answer)):
                    yield result
            if connection.backlog_bytes < backlog:
                self._waiting_since = None
            if connection.lost and self._connection and not self.finished:
                self._hang_up("the connection was lost" if self._welcome else _CUT_SHORT)
        if self._connection is None and self._kept and isinstance(self._kept[0], EndOfStream):
            self.finished = True  # every utterance was answered, so there is nothing to resend
        if not self.finished:
            self._keep_trying()

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = self._welcome = None

    def _hear(self, answer: WireMessage) -> Result | None:
        if isinstance(answer, Welcome):
            self._begin(answer)
        elif isinstance(answer, Goodbye):
            self._on_goodbye(printable(answer.reason), answer.retry)
        elif isinstance(answer, Answered):
            self._forget_utterance()
        elif isinstance(answer, EndOfStream):
            if self.unanswered or not self._kept or not isinstance(self._kept[-1], EndOfStream):
                raise LinkError(f"{self._server.url} ended the stream before it was over")
            self.finished = True
        elif isinstance(answer, Result):
            if self._repeats:
                self._repeats -= answer.final
                return None
            self._finals += answer.final
            self._waiting_since = None
            return answer
        return None

    def _begin(self, welcome: Welcome) -> None:
        self.opened, self._welcome, self._repeats = True, welcome, self._finals
        self._trouble = ""
        if not self.unanswered:  # or a server that dies on one utterance would be tried for ever
            self._waiting_since = None
        self._link = None
        if self._roles.wins_link(self._hello.link_claim, after=welcome.link_claim):
            self._link = Link(self._roles, self._stream, self._hello.stream_number)
        self._transmit(list(self._kept))

    def _transmit(self, messages: Sequence[Message]) -> None:
        if self._connection and self._welcome:
            arriving = self._link.push(messages) if self._link else messages
            self._connection.send(with_clock(arriving) if self._welcome.wants_clock else arriving)

    def _forget_utterance(self) -> None:
        if not self.unanswered:
            raise LinkError(f"{self._server.url} answered an utterance that was not sent")
        while not isinstance(message := self._kept.popleft(), End):
            self._kept_bytes -= held_bytes(message)
        self._kept_bytes -= held_bytes(message)
        if not self._finals and self._stream.kind == "packets":
            lost = "%s: no result for the utterance that ends at %.2f s; the link lost it"
            logger.warning(lost, self._name, message.time_s)
        self.unanswered -= 1
        self._finals = self._repeats = 0
        self._waiting_since, self._kept_all = None, True

    def _on_goodbye(self, reason: str, retry: bool) -> None:
        if retry:
            self._hang_up(reason)
        elif self._welcome:  # the fault is this input's, and the next may do well
            raise InputError(f"{self._name}: the server gave up on it: {reason}")
        else:
            raise LinkError(f"{self._server.url} refuses this handset: {reason}")

    def _hang_up(self, trouble: str) -> None:
        self.close()
        self._trouble, self._retry_at = trouble, time.monotonic() + _RETRY_S
        if not self._kept_all:
            raise LinkError(f"{self._server.url}: {trouble}, and the stream is too long to resend")

    def _keep_trying(self) -> None:
        now, server = time.monotonic(), self._server
        wanted = not self.opened or bool(self._kept)
        if self._connection is None and wanted and now >= self._retry_at:
            self._connection = Connection(server.url, server.security)
            self._connection.send([self._hello])
        ending = bool(self._kept) and isinstance(self._kept[-1], EndOfStream)
        if not (self.unanswered or ending or not self.has_room or (wanted and not self._welcome)):
            self._waiting_since, self._noticed = None, False
            return
        self._waiting_since = self._waiting_since or now
        why = f" ({self._trouble})" if self._trouble else ""
        if now - self._waiting_since > server.timeout_s:
            count = self.unanswered + (bool(self._kept) and _is_open(self._kept[-1]))
            owed = f"; {self._name} has {count} utterance{'s' * (count > 1)} with no result"
            raise LinkError(
                f"no answer from {server.url} in {server.timeout_s:g} s{why}{owed if count else ''}"
            )
        if now - self._waiting_since > _NOTICE_S and not (self._welcome or self._noticed):
            self._noticed = True
            logger.warning("waiting up to %g s for %s%s", server.timeout_s, server.url, why)


def _is_open(last: Message) -> bool:
    return not isinstance(last, End | EndOfStream)
