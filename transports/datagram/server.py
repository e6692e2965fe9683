"""A server's end of the datagram protocol: from bytes to utterances, and replies.

Each datagram is taken out of its envelope and given to the reassembler. An utterance that comes
out goes to the application, and stays in `unanswered` until that answers it. Meanwhile its sender
is told now and then that the server is busy, so that it goes on waiting. A reply is sent once, and
may be lost like any datagram. What cannot be read is counted, with a warning now and then.
"""

import logging
import math
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol, cast

from thinwire.stages.codec.identity import Codec
from thinwire.transports.carriers.base import Carrier, Peer
from thinwire.transports.datagram.envelope import DOWN, Rejected, envelope_for
from thinwire.transports.datagram.format import UTTERANCE_NUMBERS
from thinwire.transports.datagram.reassembler import Reassembler
from thinwire.transports.datagram.replies import Kind, Reply
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.datagram.utterance import Utterance
from thinwire.transports.limits import Limits
from thinwire.transports.session.wire import printable

logger = logging.getLogger(__name__)

DROP_REASONS = {
    "foreign": "it is not a datagram of this server's codec",
    "key": "its tag is wrong; both ends need the same --key, and --encrypt on both or neither",
    "stale": "by its sender's clock, it was sent before this server began; check both clocks",
    "replayed": "it has come before",
    "overflow": "too many datagrams were waiting",
    "stopping": "the server is stopping",
}
_MAYBE_KEYED = ", or its sender has a --key and this server has none"
_SKIPPED = "%d utterance%s from %s did not come, unless that sender has restarted"
_WARN_EVERY_S = 600.0


class Application(Protocol):
    """What a server does with utterances."""

    def codec_for(self, byte: int) -> Codec | None:
        """The codec that a datagram's first byte names, if it is read here."""

    def refusal(self, datagram: bytes) -> str:
        """What to tell the sender of a datagram that is not read here, if its codec is known."""

    def take(self, server: "DatagramServer", utterance: Utterance) -> None:
        """Begin the work that ends in a call of `answer`. A revision must not be answered."""


class Earlier(Protocol):
    """An utterance that an earlier process gave."""

    @property
    def id(self) -> str: ...

    @property
    def revision(self) -> int: ...

    @property
    def datagrams(self) -> tuple[bytes, ...]: ...


class _Sender(NamedTuple):
    peer: Peer
    address: bytes


class DatagramServer:
    """Takes bytes from any senders and leaves the replies in `outbox`. Call `step` by `due_at`.

    It reads the carrier's properties and adds to its counts, but never sends or receives.
    """

    def __init__(
        self,
        application: Application,
        carrier: Carrier,
        settings: LinkSettings,
        limits: Limits,
        clock: Callable[[], float],
        recall: Callable[[str], Iterable[Earlier]] | None = None,
    ) -> None:
        """`recall` gives, once, what an earlier process had from the sender of this name."""
        self._recall = recall
        self._application, self._carrier, self._limits = application, carrier, limits
        self.clock, self._replies = clock, carrier.two_way and not settings.one_way
        self._envelope = envelope_for(carrier, DOWN)
        self._reply_bytes = settings.datagram_bytes(carrier, self._envelope)
        self.reassembler = Reassembler(application.codec_for, limits.wait_s, revises=True)
        self.outbox: list[tuple[Peer, bytes]] = []
        self.unanswered: OrderedDict[Utterance, float] = OrderedDict()
        """The utterances in hand, each with when to tell its sender to go on waiting."""
        self._quiet_until: dict[str, float] = {}
        self._stop_by = math.inf

    @property
    def due_at(self) -> float:
        """When `step` next has something to do."""
        deadline_s = self.reassembler.deadline_s
        notice_at = next(iter(self.unanswered.values()), math.inf)
        return notice_at if deadline_s is None else min(deadline_s, notice_at)

    @property
    def stopped(self) -> bool:
        """Whether it was told to stop, and has answered all or run out of time since."""
        return self._stop_by < math.inf and (not self.unanswered or self.clock() > self._stop_by)

    def stop(self) -> None:
        """Take no more datagrams, and pass on what there is of unfinished utterances."""
        if self._stop_by == math.inf:
            self._stop_by = self.clock() + self._limits.drain_s
            self._pass_on(self.reassembler.flush())

    def receive(self, arrived: Iterable[tuple[Peer, bytes]]) -> None:
        """Take datagrams from any senders."""
        counts = self.reassembler.counts
        for peer, data in arrived:
            try:
                address, datagram = self._envelope.unwrap(data)
            except Rejected as rejection:
                self._drop(_Sender(peer, b""), str(rejection), rejection.why)
                continue
            sender, foreign, skipped = _Sender(peer, address), counts.foreign, counts.skipped
            if self._stop_by < math.inf:
                self._drop(sender, "stopping")
                self._refuse(sender, datagram, DROP_REASONS["stopping"])
                continue
            for old in self._recall(self.name_of(sender)) if self._recall else ():
                self.reassembler.remember(sender, old.id, old.revision, old.datagrams, self.clock())
            self._pass_on(self.reassembler.feed(sender, datagram, self.clock()))
            if counts.foreign > foreign:
                self._drop(sender, "foreign", why := self._application.refusal(datagram))
                self._refuse(sender, datagram, why)
            if count := counts.skipped - skipped:
                logger.warning(_SKIPPED, count, "s" * (count > 1), self.name_of(sender))

    def step(self) -> None:
        """Close the utterances whose wait is over, and reassure the senders who wait for us."""
        self._pass_on(self.reassembler.expire(now := self.clock()))
        told = set()
        while self.unanswered and next(iter(self.unanswered.values())) <= now:
            utterance, _ = self.unanswered.popitem(last=False)
            self.unanswered[utterance] = now + self._carrier.wait_s / 2
            if utterance.sender not in told:
                told.add(utterance.sender)
                self._reply(utterance.sender, utterance.number, Reply(Kind.BUSY))

    def answer(self, utterance: Utterance, reply: Reply) -> None:
        """End the work on an utterance."""
        del self.unanswered[utterance]
        self._reply(utterance.sender, utterance.number, reply)

    def unreachable(self, peer: Peer, reason: str) -> None:
        """Note that a reply could not be sent."""
        logger.warning("cannot reply to %s: %s", self.name_of(_Sender(peer, b"")), reason)

    def name_of(self, sender: object) -> str:
        """An utterance's sender: the carrier's name for it, or else the address in its envelope."""
        peer, address = cast(_Sender, sender)
        if self._carrier.has_addresses:
            return printable(self._carrier.name_of(peer))
        return address.hex() or "an unknown sender"

    def _pass_on(self, utterances: Iterable[Utterance]) -> None:
        for utterance in utterances:
            if not utterance.revision:
                self.unanswered[utterance] = self.clock() + self._carrier.wait_s / 2
            self._application.take(self, utterance)

    def _refuse(self, sender: _Sender, datagram: bytes, why: str) -> None:
        """Only a last datagram gets a reply."""
        if why and len(datagram) > 1 and datagram[1] >= UTTERANCE_NUMBERS:
            self._reply(sender, datagram[1] % UTTERANCE_NUMBERS, Reply(Kind.REFUSAL, why))

    def _reply(self, sender: object, number: int, reply: Reply) -> None:
        peer, address = cast(_Sender, sender)
        for datagram in reply.datagrams(number, self._reply_bytes) if self._replies else ():
            self.outbox.append((peer, self._envelope.wrap(address, datagram)))

    def _drop(self, sender: _Sender, reason: str, why: str = "") -> None:
        self._carrier.dropped[reason] += 1
        if not why:  # Without the key, a keyed envelope cannot be told from any other bytes.
            maybe_keyed = reason == "foreign" and not self._carrier.security.shared
            why = DROP_REASONS[reason] + _MAYBE_KEYED * maybe_keyed
        kind = reason if reason == "stale" else why  # The text names an amount of time.
        if (now := self.clock()) >= self._quiet_until.get(kind, now):
            self._quiet_until[kind] = now + _WARN_EVERY_S
            logger.warning("dropped a datagram from %s: %s", self.name_of(sender), why)
