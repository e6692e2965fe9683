"""A handset's end of the session protocol, which outlives any one connection.

The client keeps every message until the server says that it has answered the utterance to which
that message belongs. If the connection breaks, the client connects again, says hello, and sends all
that it has kept. The server then recognises the oldest unanswered utterance from its start, so the
client counts the results that it has had of that utterance and skips as many. No result is given
twice. The time-out runs only while the server owes something, and any progress starts it afresh.
"""

import logging
from collections import deque
from collections.abc import Sequence

from thinwire.stages.errors import InputError, LinkError
from thinwire.stages.messages import End, EndOfStream, Message, Result
from thinwire.transports.carriers.base import CONNECTION_LOST
from thinwire.transports.session import wire
from thinwire.transports.session.wire import Answered, Goodbye, Hello, Ping, Welcome, held_bytes

logger = logging.getLogger(__name__)

_CUT_SHORT = "it hangs up before the handshake; if it has keys, check --key and --server-key"
_WARN_AFTER_S = 2.0
_MAX_UNANSWERED = 8
_MAX_KEPT_BYTES = 1 << 26  # Only a stream that is not cut into utterances comes near this.


class Client:
    """Takes bytes from a server and leaves what to send in `outbox`.

    Without `resend` it keeps nothing, waits for no answers, and fails if its connection does.
    """

    def __init__(
        self, hello: Hello, name: str, url: str, timeout_s: float, resend: bool = True
    ) -> None:
        self.hello, self._name, self._url = hello, name, url
        self._timeout_s, self._resend = timeout_s, resend
        self.outbox: list[bytes] = []
        self.connected = self.opened = self.finished = self._ended = False
        self.unanswered = 0
        """Utterances that have ended and wait for their answer."""
        self._kept: deque[Message] = deque()
        self._kept_bytes, self._kept_all = 0, True
        # Both of these count the results of the oldest unanswered utterance.
        self._given = self._to_skip = 0
        self._welcome: Welcome | None = None
        self._waiting_since: float | None = None
        self._failure, self._warned = "", False

    @property
    def has_room(self) -> bool:
        """Whether to read more input."""
        return self.opened and self.unanswered < _MAX_UNANSWERED

    @property
    def wants_connection(self) -> bool:
        """Whether it has something to say, and no connection to say it on."""
        return not (self.connected or self.finished) and (not self.opened or bool(self._kept))

    def connect(self) -> None:
        """Begin on a new connection."""
        self.connected, self.outbox = True, [wire.encode(self.hello)]

    def disconnect(self, failure: str = "") -> None:
        """Note that the connection is of no more use."""
        if not self._resend:
            raise LinkError(failure or f"the part that listens on {self._url} has vanished")
        self._failure = failure or (CONNECTION_LOST if self._welcome else _CUT_SHORT)
        self.connected, self._welcome = False, None
        if not self._kept_all:
            raise LinkError(f"{self._url}: {self._failure}, and the stream is too long to resend")

    def send(self, messages: Sequence[Message]) -> None:
        """Send now if connected, and otherwise as soon as can be."""
        self._ended |= bool(messages) and isinstance(messages[-1], EndOfStream)
        if self._resend:
            self._kept += messages
            self._kept_bytes += sum(map(held_bytes, messages))
            self.unanswered += sum(isinstance(message, End) for message in messages)
        while self._kept_bytes > _MAX_KEPT_BYTES and not self.unanswered:
            self._kept_bytes -= held_bytes(self._kept.popleft())
            self._kept_all = False
        if self._welcome:
            self.transmit(messages, self._welcome)

    def abort(self, reason: str) -> None:
        """Tell the server why the stream ends early."""
        if self._welcome:
            self.outbox.append(wire.encode(Goodbye(reason)))

    def receive(self, data: bytes) -> Result | None:
        """Take one message, and give the result in it unless that was given before."""
        match wire.decode(data) if self.connected and not self.finished else None:
            case Welcome() as welcome:
                self.begin(welcome)
            case Goodbye(reason, retry) if retry or not self._resend:
                self.disconnect(wire.printable(reason))
            case Goodbye(reason) if self._welcome:  # The next input may well succeed.
                raise InputError(
                    f"{self._name}: the server gave up on it: {wire.printable(reason)}"
                )
            case Goodbye(reason):
                raise LinkError(f"{self._url} refuses this handset: {wire.printable(reason)}")
            case Ping(busy=True):
                self.note_progress()
            case Answered() if self._resend:
                self._forget_utterance()
            case EndOfStream():
                if self.unanswered or not self._ended:
                    raise LinkError(f"{self._url} was stopped before the stream ended")
                self.finished = True
            case Result() as result if self._to_skip:
                self._to_skip -= result.final
            case Result() as result:
                self._given += result.final
                self.note_progress()
                return result
        return None

    def note_progress(self) -> None:
        """Start the time-out afresh."""
        self._waiting_since = None

    def step(self, now_s: float, backlogged: bool) -> None:
        """Raise `LinkError` if the server has been waited for too long."""
        if not self.connected and self._ended and len(self._kept) == 1:
            self.finished = True  # Every utterance was answered, so there is nothing to resend.
        awaits_welcome = not self._welcome and (not self.opened or bool(self._kept))
        owed = self._resend and bool(self.unanswered or self._ended or backlogged)
        if self.finished or not (awaits_welcome or owed):
            self._waiting_since, self._warned = None, False
            return
        if self._waiting_since is None:
            self._waiting_since = now_s
        why = f" ({self._failure})" if self._failure else ""
        if now_s - self._waiting_since > self._timeout_s:
            speaking = bool(self._kept) and not isinstance(self._kept[-1], End | EndOfStream)
            if count := self.unanswered + speaking:
                why += f"; {self._name} has {count} utterance{'s' * (count > 1)} with no result"
            raise LinkError(f"no answer from {self._url} in {self._timeout_s:g} s{why}")
        if awaits_welcome and self._resend and now_s - self._waiting_since > _WARN_AFTER_S:
            if not self._warned:
                logger.warning("waiting up to %g s for %s%s", self._timeout_s, self._url, why)
            self._warned = True

    def begin(self, welcome: Welcome) -> None:
        """Send all that is unanswered, now that a server has taken the stream."""
        self.opened, self._welcome, self._to_skip, self._failure = True, welcome, self._given, ""
        if not self.unanswered:  # Otherwise a server that dies on one utterance is tried for ever.
            self.note_progress()
        self.transmit(list(self._kept), welcome)

    def transmit(self, messages: Sequence[Message], welcome: Welcome) -> None:
        """Put messages in the outbox."""
        timed = wire.with_clock(messages) if welcome.wants_clock else messages
        self.outbox += map(wire.encode, wire.in_pieces(timed))

    def _forget_utterance(self) -> None:
        if not self.unanswered:
            raise LinkError(f"{self._url} answered an utterance that was not sent")
        while not isinstance(message := self._kept.popleft(), End):
            self._kept_bytes -= held_bytes(message)
        self._kept_bytes -= held_bytes(message)
        if not self._given and self.hello.description["kind"] == "packets":
            lost = "%s: no result for the utterance that ends at %.2f s; the link lost it"
            logger.warning(lost, self._name, message.time_s)
        self.unanswered -= 1
        self._given = self._to_skip = 0
        self._waiting_since, self._kept_all = None, True
