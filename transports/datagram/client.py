"""A handset's end of the datagram protocol: pacing datagrams, and waiting for replies.

There is no handshake, and nothing is sent twice. Each datagram leaves when the one before it has
had its time on the air, stretched by the duty cycle. An utterance whose datagrams have all left
waits for a reply that bears its number. The server may say that it is busy, which starts the wait
afresh. Results are given in the order of the utterances, so one whose reply is lost holds up the
later ones until its wait is over.
"""

import logging
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from thinwire.stages.codec.identity import Codec
from thinwire.stages.errors import InputError
from thinwire.stages.messages import Block, DecodedResult, End, EndOfStream, Message, Start, Word
from thinwire.transports.carriers.base import Carrier
from thinwire.transports.datagram.envelope import UP, Rejected, envelope_for
from thinwire.transports.datagram.format import UTTERANCE_NUMBERS
from thinwire.transports.datagram.numbering import Numbering
from thinwire.transports.datagram.replies import Kind, Reply, ReplyReader, number_of
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.datagram.writer import DatagramWriter

logger = logging.getLogger(__name__)

_MAX_UNSENT_DATAGRAMS = 1 << 14
_MAX_UNANSWERED = UTTERANCE_NUMBERS // 2


@dataclass(eq=False)
class _Utterance:
    """An utterance, from its first datagram until its reply."""

    number: int
    start_s: float
    end_s: float = math.inf
    unsent: deque[bytes] = field(default_factory=deque)
    give_up_at: float = math.inf
    reader: ReplyReader = field(default_factory=ReplyReader)
    reply: Reply | None = None


class DatagramClient:
    """Takes an encoder's output, for one input after another, and gives datagrams when due.

    It reads the carrier's properties, but never sends or receives.
    """

    opened = True

    def __init__(
        self,
        codec: Codec,
        bit_rate: float,
        carrier: Carrier,
        settings: LinkSettings,
        timeout_s: float,
    ) -> None:
        self._carrier, self._settings, self._frame_s = carrier, settings, 1 / codec.frame_rate_hz
        self.one_way = settings.one_way or not carrier.two_way
        self._envelope = envelope_for(carrier, UP)
        self._address = self._envelope.new_address()
        size_bytes = settings.datagram_bytes(carrier, self._envelope)
        keeps_name = carrier.keeps_name and not self._address
        self._numbering = Numbering(carrier.url if keeps_name else None)
        first_number = self._numbering.first
        self._writer = DatagramWriter(codec, bit_rate, size_bytes, settings.parity, first_number)
        # The server may itself be waiting for a last datagram that was lost.
        self._reply_timeout_s = timeout_s + carrier.wait_s
        self._sending, self._waiting = deque[_Utterance](), deque[_Utterance]()
        self._send_at, self._heard = -math.inf, False
        self.begin("")
        if (pause_s := settings.pause_s(carrier, settings.mtu or carrier.mtu)) > carrier.wait_s / 2:
            advice = "datagrams will be up to %.0f s apart, so the server needs --wait %.0f or more"
            logger.warning(advice, pause_s, 2 * pause_s + 1)

    @property
    def has_room(self) -> bool:
        """Whether to read more input."""
        return self._unsent < _MAX_UNSENT_DATAGRAMS

    @property
    def unanswered(self) -> int:
        """The utterances that have ended, and are still to be sent or answered."""
        return len(self._waiting) + sum(sent.end_s < math.inf for sent in self._sending)

    @property
    def finished(self) -> bool:
        """Whether all of the input has been sent and, on a two-way link, answered."""
        return self._ended and not (self._sending or self._waiting)

    @property
    def due_at(self) -> float:
        """When `next_datagram` will have one."""
        ready = self._sending and self._sending[0].unsent and len(self._waiting) < _MAX_UNANSWERED
        return self._send_at if ready else math.inf

    def begin(self, name: str) -> None:
        """Start on an input, and drop what is left of the one before."""
        self._writer.accept(End())
        self._sending.clear()
        self._waiting.clear()
        self._name, self._ended, self._open = name, False, False
        self.sent_datagrams = self.sent_bytes = self._unsent = self._without_result = 0
        self._start_s = self._time_s = 0.0

    def send(self, messages: Sequence[Message]) -> None:
        """Queue the datagrams that these codes complete."""
        for message in messages:
            if isinstance(message, Start):
                self._start_s = self._time_s = message.time_s
            elif isinstance(message, Block):
                self._time_s += len(message.data) * self._frame_s
            for data in self._writer.accept(message):
                self._queue(data)
            if isinstance(message, End) and self._open:
                self._close(message.time_s)
            self._ended |= isinstance(message, EndOfStream)

    def abort(self, reason: str) -> None:
        """There is no way to tell the server why an input ends early; its timer will close it."""

    def next_datagram(self, now_s: float) -> bytes | None:
        """The bytes to send now, if the pace allows any."""
        if now_s < self.due_at:
            return None
        data = self._envelope.wrap(self._address, self._sending[0].unsent.popleft())
        self._send_at = now_s + self._settings.pause_s(self._carrier, len(data))
        self._unsent -= 1
        self.sent_datagrams += 1
        self.sent_bytes += len(data)
        self._retire()
        return data

    def receive(self, data: bytes, now_s: float) -> None:
        """Take a datagram. Whatever is not a reply to this handset is ignored."""
        try:
            address, datagram = self._envelope.unwrap(data)
        except Rejected:
            return
        # A reply can come while the parity of its utterance is still being sent.
        begun = [*self._waiting, *([self._sending[0]] if self._sending else [])]
        sent = next((sent for sent in begun if sent.number == number_of(datagram)), None)
        if address != self._address or not sent or not (reply := sent.reader.feed(datagram)):
            return
        self._heard = True
        if reply.kind == Kind.BUSY:
            for other in self._waiting:
                other.give_up_at = now_s + self._reply_timeout_s
        elif reply.kind in (Kind.RESULT, Kind.REFUSAL):
            sent.reply = reply
            # The server answers in order, so earlier replies that have not come are probably lost.
            for earlier in begun[: begun.index(sent)]:
                earlier.give_up_at = min(earlier.give_up_at, now_s + self._carrier.wait_s)

    def step(self, now_s: float) -> Iterator[DecodedResult]:
        """The results that are next in order. At the end, `InputError` if any never came."""
        for sent in self._waiting:
            sent.give_up_at = min(sent.give_up_at, now_s + self._reply_timeout_s)
        while self._waiting and (self._waiting[0].reply or self._waiting[0].give_up_at <= now_s):
            sent = self._waiting.popleft()
            if (reply := sent.reply) and reply.kind == Kind.RESULT:
                span = sent.start_s, sent.end_s, reply.confidence
                words = tuple(Word(text, *span) for text in reply.text.split())
                yield DecodedResult(words, *span, lost=reply.lost)
            else:
                self._without_result += 1
                why = reply.text if reply else "no reply came"
                lost = "%s: no result for the utterance that ends at %.2f s: %s"
                logger.warning(lost, self._name, sent.end_s, why)
        if self.finished and (count := self._without_result):
            keyed = "check that both ends have the same key, and clocks within 10 minutes; "
            advice = keyed if self._carrier.security.shared and not self._heard else ""
            raise InputError(
                f"{self._name}: no result from {self._carrier.url} for {count} "
                f"utterance{'s' * (count > 1)}; {advice}if nothing can come back, give --one-way"
            )

    def _queue(self, data: bytes) -> None:
        number = data[1] % UTTERANCE_NUMBERS
        if self._open and self._sending[-1].number != number:  # The writer cut a long utterance.
            self._close(self._time_s)
        if not self._open:
            self._sending.append(_Utterance(number, self._start_s))
            self._open = True
            self._numbering.note_used(number)
        self._sending[-1].unsent.append(data)
        self._unsent += 1

    def _close(self, end_s: float) -> None:
        self._sending[-1].end_s = self._start_s = end_s
        self._open = False
        self._retire()

    def _retire(self) -> None:
        if not self._sending[0].unsent and self._sending[0].end_s < math.inf:
            sent = self._sending.popleft()
            self._waiting += [] if self.one_way else [sent]
