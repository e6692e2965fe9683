"""The station's end of confirmed delivery, on one link. Several links may share one store.

Each new part goes to the store at once. When a datagram asks for an answer, the station says which
parts of that message the store has. The store remembers every message for ever, so a copy or a
replay only draws the same answer again, and a sender's numbers may jump or come in any order.

The station never begins an exchange, and repeats nothing by itself. A sender that wants replies
sends a *fetch*, which gives the number that its next reply must bear and says how long it will
listen. The station *offers* the oldest waiting reply under that number, and the store binds the two
for ever. A fetch with the next number shows that the reply was delivered. Since the sender chooses
the numbers, a recorded reply is of no use later, whichever end has lost its memory.

An answer that cannot leave while its sender listens is dropped, and the sender asks again. All that
is kept here in memory has a limit, and can be lost without harm.
"""

import logging
import math
from collections import Counter, OrderedDict, deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from thinwire.transports.carriers.base import Peer
from thinwire.transports.confirmed import payloads
from thinwire.transports.confirmed.envelope import DOWN, ENVELOPE_BYTES, NUMBERS, UP, Envelope
from thinwire.transports.confirmed.link import Link, Transmitter
from thinwire.transports.confirmed.parts import Parts, Speech, cut_speech, cut_text
from thinwire.transports.confirmed.payloads import (
    Acknowledgement,
    Fetch,
    Held,
    NoReply,
    Parity,
    Part,
    Payload,
    Piece,
    State,
)
from thinwire.transports.confirmed.repair import Repair
from thinwire.transports.datagram.format import FindCodec, codec_byte

logger = logging.getLogger(__name__)

DROP_REASONS = {
    "malformed": "it is malformed, or of a later version",
    "conflict": "another message has its number, so the sender has probably lost its counter",
    "shut out": "that id is shut out",
    "unreadable": "its codec is not read here",
    "full": "it cannot be stored; the disk may be full",
}
_REFUSALS = {State.FULL: "full", State.SHUT_OUT: "shut out", State.UNREADABLE: "unreadable"}
_MAX_SENDERS, _MAX_UNSETTLED, _MAX_REPAIRS = 1024, 4096, 256
_LOOK_FOR_REPLIES_S = 0.25
_SAVED_SILENCE_S = 180.0
_WARN_EVERY_S = 600.0


class StoreFailed(Exception):
    """The store cannot do what was asked, as when its disk is full, and has changed nothing."""


class Reply(NamedTuple):
    """Something for one sender. `id` is the store's own name for it."""

    id: int
    content: str | Speech


class Offer(NamedTuple):
    """A reply, as it was cut to go under one number."""

    reply_id: int
    parts: Parts
    waiting: bool
    """Whether the reply is still neither delivered nor given up."""


class StationStore(Protocol):
    """What the station must remember. `sender` is an id, from 1 to 65,535.

    Any method may raise `StoreFailed`. A reply to all is stored as one reply to each sender.
    """

    def is_shut_out(self, sender: int) -> bool:
        """Whether to refuse everything from this id."""

    def heard(self, sender: int) -> None:
        """The sender has sent a new part or asked for replies. This need not reach the disk."""

    def listens(self, sender: int) -> None:
        """The sender has asked for an answer or for replies, which a one-way sender never does."""

    def parts_of(self, sender: int, number: int) -> Mapping[int, bytes]:
        """The stored parts of a message, by index. To forget them would let a replay in."""

    def keep(self, sender: int, number: int, parts: Mapping[int, bytes], whole: bool) -> None:
        """Add these new parts to a message, and return only when they are safely on disk."""

    def settled(self, sender: int, number: int) -> None:
        """The message is whole, or nothing more has come for a while, so it is time to read it.

        Late parts cause another call. A crash loses calls, so at its start a store's owner must
        look for parts that were never read.
        """

    def senders_with_replies(self) -> Collection[int]:
        """The ids for which a reply is waiting. It is asked several times a second."""

    def next_reply(self, sender: int) -> Reply | None:
        """The oldest reply to this sender that is neither delivered nor given up."""

    def offer_of(self, sender: int, number: int) -> Offer | None:
        """What `offer` stored under this number. It must be remembered after delivery too."""

    def offer(self, sender: int, number: int, reply_id: int, parts: Parts) -> None:
        """Store on disk that a reply is being sent under this number. It may get several."""

    def delivered(self, sender: int, reply_id: int) -> None:
        """The sender has the whole reply. Return only when that is on disk."""

    def give_up(self, sender: int, reply_id: int, why: str) -> None:
        """The sender cannot take this reply, so it must not hold up the later ones."""


@dataclass
class _Answer:
    """What is still to be said to one sender."""

    peer: Peer
    number: int
    unsent: deque[tuple[Payload, bool]]
    """Each payload with its flag."""
    until_s: float
    """When the sender stops listening."""


class _Listener(NamedTuple):
    """A fetch that found no reply, while its sender goes on listening."""

    peer: Peer
    number: int
    fetch: Fetch
    until_s: float
    busy_until_s: float = -math.inf
    """A radio cannot listen while it sends a message."""


class Station:
    """Give it each datagram that arrives. Call `step` after that and by `due_at`, and send what
    it yields. `wait_s` is the silence after which an unfinished message has settled."""

    def __init__(
        self,
        store: StationStore,
        link: Link,
        envelope: Envelope,
        find_codec: FindCodec,
        wait_s: float,
        now_s: float,
    ) -> None:
        self._store, self._link, self._envelope = store, link, envelope
        self._find_codec, self._wait_s = find_codec, wait_s
        # It starts with no silence saved, as the process before it may have used that up.
        self._transmitter = Transmitter(link, now_s, _SAVED_SILENCE_S)
        self._answers: OrderedDict[int, _Answer] = OrderedDict()
        self._listeners: OrderedDict[int, _Listener] = OrderedDict()
        self._repairs: OrderedDict[tuple[int, int], Repair] = OrderedDict()
        self._unsettled: OrderedDict[tuple[int, int], float] = OrderedDict()
        self._look_at = now_s
        self._quiet_until: dict[str, float] = {}
        self.datagrams = 0
        """How many had a sound envelope."""
        self.dropped = Counter[str]()
        """How many of those were dropped, for each of `DROP_REASONS`."""

    @property
    def due_at(self) -> float:
        """When `step` next has something to do."""
        return min(
            next(iter(self._unsettled.values()), math.inf),
            self._look_at if self._listeners else math.inf,
            self._transmitter.free_at if self._answers else math.inf,
        )

    def receive(self, peer: Peer, data: bytes, now_s: float) -> bool:
        """Take a datagram. If this returns False, it may be one of the first format."""
        if (opened := self._envelope.open(UP, data)) is None:
            # A shared channel also carries what stations say, which is nobody's fault.
            return self._envelope.open(DOWN, data) is not None
        self.datagrams += 1
        sender, number, _ = opened
        payload, asks = payloads.read(opened.payload)
        if isinstance(payload, Fetch):
            listener = _Listener(peer, number, payload, now_s + payload.listen_s)
            if self._fetch(sender, listener, asks, now_s):
                with suppress(StoreFailed):
                    self._store.heard(sender)
                    self._store.listens(sender)
        elif isinstance(payload, Part | Parity | Piece):
            if busy := self._listeners.get(sender):
                self._listeners[sender] = busy._replace(busy_until_s=now_s + self._link.answer_s)
            acknowledgement = self._take(sender, number, payload, now_s)
            if asks:
                accepted = acknowledgement.state not in _REFUSALS
                if accepted and not self._link.one_way:
                    with suppress(StoreFailed):
                        self._store.listens(sender)
                waiting = accepted and sender in self._awaited()
                unsent = deque[tuple[Payload, bool]]([(acknowledgement, waiting)])
                self._say(sender, _Answer(peer, number, unsent, now_s + self._link.delay_s))
        else:
            self._drop(sender, "malformed", now_s)
        return True

    def step(self, now_s: float) -> Iterator[tuple[Peer, bytes]]:
        """Do what is due, and give the datagrams to send now, each with its peer."""
        while self._unsettled and next(iter(self._unsettled.values())) <= now_s:
            self._settle(next(iter(self._unsettled)))
        if self._listeners and now_s >= self._look_at:
            self._look_for_replies(now_s)
        while self._answers and now_s >= self._transmitter.free_at:
            sender, answer = self._answers.popitem(last=False)
            if now_s > answer.until_s:
                continue
            payload = payloads.write(*answer.unsent.popleft())
            data = self._envelope.seal(DOWN, sender, answer.number, payload)
            self._transmitter.send(len(data), now_s)
            if answer.unsent:  # Senders take turns, so a long reply holds up nobody's status.
                self._answers[sender] = answer
            yield answer.peer, data

    def _take(
        self, sender: int, number: int, payload: Part | Parity | Piece, now_s: float
    ) -> Acknowledgement:
        try:
            if self._store.is_shut_out(sender):
                return Acknowledgement(self._refuse(sender, State.SHUT_OUT, now_s))
            parts, new = dict(self._store.parts_of(sender, number)), {}
            for part in self._parts_from((sender, number), payload, parts):
                if self._find_codec(part[0]) is None:
                    return Acknowledgement(self._refuse(sender, State.UNREADABLE, now_s))
                if payloads.contradicts(part, parts):
                    # The check in the answer shows the sender that these parts are not its own.
                    self._drop(sender, "conflict", now_s)
                    break
                if (index := payloads.index_of(part)) not in parts:
                    parts[index] = new[index] = part
            whole = payloads.is_whole(parts)
            if new:
                self._store.keep(sender, number, new, whole)
                self._note_news((sender, number), whole, now_s)
        except StoreFailed:
            return Acknowledgement(self._refuse(sender, State.FULL, now_s))
        status = Acknowledgement(State.WHOLE if whole else State.OK)
        return status._replace(
            held=Held.of(parts, payloads.bitmap_room_bytes(status, self._link.mtu))
        )

    def _parts_from(
        self, message: tuple[int, int], payload: Part | Parity | Piece, parts: Mapping[int, bytes]
    ) -> Iterator[bytes]:
        """The parts that a payload brings or lets us make. The caller adds each to `parts`."""
        repair = self._repairs.pop(message, None) or Repair()
        if isinstance(payload, Part):
            yield payload.data
        else:
            repair.add(payload)
        while part := repair.take_part(parts):
            yield part
        if repair:
            self._repairs[message] = repair
        if len(self._repairs) > _MAX_REPAIRS:
            self._repairs.popitem(last=False)

    def _note_news(self, message: tuple[int, int], whole: bool, now_s: float) -> None:
        with suppress(StoreFailed):
            self._store.heard(message[0])
        self._unsettled[message] = now_s + self._wait_s
        self._unsettled.move_to_end(message)
        if whole:
            self._settle(message)
        elif len(self._unsettled) > _MAX_UNSETTLED:
            self._settle(next(iter(self._unsettled)))

    def _settle(self, message: tuple[int, int]) -> None:
        del self._unsettled[message]
        with suppress(StoreFailed):
            self._store.settled(*message)

    def _fetch(self, sender: int, listener: _Listener, asks: bool, now_s: float) -> bool:
        """Answer a fetch, and say whether it is current. If not, it may be a late copy."""
        if self._link.one_way:
            return False
        peer, number, fetch, until_s, _ = listener
        try:
            found = self._reply_for(sender, number, fetch, now_s)
        except StoreFailed:
            found = self._refuse(sender, State.FULL, now_s)
        if current := found is not State.NUMBER_USED:
            self._listeners.pop(sender, None)
            self._answers.pop(sender, None)
        if found is State.OK and fetch.listen_s:
            self._listeners[sender] = listener
            if len(self._listeners) > _MAX_SENDERS:
                self._listeners.popitem(last=False)
        answer = _Answer(peer, number, deque(), now_s + self._link.delay_s)
        if not isinstance(found, State):
            parts = found if fetch.listen_s else found[:1]
            answer.unsent.extend((Part(part), part == parts[-1]) for part in parts)
            answer.until_s = max(answer.until_s, until_s - self._link.airtime_s(self._link.mtu))
        elif asks or found is not State.OK:
            answer.unsent.append((NoReply(found), False))
        if answer.unsent and sender not in self._answers:
            self._say(sender, answer)
        return current

    def _reply_for(self, sender: int, number: int, fetch: Fetch, now_s: float) -> Parts | State:
        """The parts that the sender lacks of the reply with this number, or why there are none."""
        store, held = self._store, fetch.held
        if store.is_shut_out(sender):
            return self._refuse(sender, State.SHUT_OUT, now_s)
        before = None if held.indices else store.offer_of(sender, (number - 1) % NUMBERS)
        if before and before.waiting and held.check == payloads.check_of(before.parts):
            store.delivered(sender, before.reply_id)
        part_bytes = min(fetch.mtu - ENVELOPE_BYTES, self._link.payload_bytes)
        offer = store.offer_of(sender, number)
        if offer and not offer.waiting:
            return State.NUMBER_USED
        if held.indices and not (offer and held.matches(offer.parts)):
            return State.NUMBER_USED
        if not offer:
            return self._offer(sender, number, fetch, part_bytes) or State.OK
        lacking = tuple(part for at, part in enumerate(offer.parts) if at not in held.indices)
        # If the MTU has shrunk, the reply must be cut again, and so needs another number.
        return lacking if 0 < max(map(len, lacking), default=0) <= part_bytes else State.NUMBER_USED

    def _offer(self, sender: int, number: int, fetch: Fetch, part_bytes: int) -> Parts | None:
        while reply := self._store.next_reply(sender):
            parts = _cut(reply.content, fetch, part_bytes)
            if isinstance(parts, tuple):
                self._store.offer(sender, number, reply.id, parts)
                return parts
            self._store.give_up(sender, reply.id, parts)
        return None

    def _look_for_replies(self, now_s: float) -> None:
        self._look_at, awaited = now_s + _LOOK_FOR_REPLIES_S, self._awaited()
        for sender, listener in list(self._listeners.items()):
            if now_s + self._link.answer_s > listener.until_s:
                del self._listeners[sender]
            elif sender in awaited and now_s >= listener.busy_until_s:
                self._fetch(sender, listener, False, now_s)

    def _awaited(self) -> Collection[int]:
        try:
            return self._store.senders_with_replies()
        except StoreFailed:
            return ()

    def _say(self, sender: int, answer: _Answer) -> None:
        """A sender that speaks has stopped waiting for any earlier answer, so this replaces it."""
        if not self._link.one_way:
            self._answers[sender] = answer
        if len(self._answers) > _MAX_SENDERS:
            self._answers.popitem(last=False)

    def _refuse(self, sender: int, state: State, now_s: float) -> State:
        self._drop(sender, _REFUSALS[state], now_s)
        return state

    def _drop(self, sender: int, reason: str, now_s: float) -> None:
        self.dropped[reason] += 1
        if now_s >= self._quiet_until.get(reason, now_s):
            self._quiet_until[reason] = now_s + _WARN_EVERY_S
            logger.warning("refused a datagram from sender %d: %s", sender, DROP_REASONS[reason])


def _cut(content: str | Speech, fetch: Fetch, part_bytes: int) -> Parts | str:
    """A reply's parts, or why this sender cannot take it."""
    if isinstance(content, str):
        if len(content.encode(errors="replace")) > fetch.text_bytes:
            return f"the sender takes at most {fetch.text_bytes:,} bytes of text"
        return cut_text(content, part_bytes) or "the text is empty, or too long for this link"
    if codec_byte(content.codec) & 0x7F > fetch.highest_codec:
        return f"the sender cannot play speech in the codec {content.codec.name}"
    messages = cut_speech(content, part_bytes)
    if len(messages) != 1:
        return "the speech is empty, or too long for this link"
    if max(map(len, messages[0])) > part_bytes:
        return f"this link's datagrams are too short for the codec {content.codec.name}"
    return messages[0]
