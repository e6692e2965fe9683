"""Stores that keep everything in memory, for simulations. They also show what a store must do."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from thinwire.transports.confirmed.parts import Parts, Speech
from thinwire.transports.confirmed.sender import Counters, Message
from thinwire.transports.confirmed.station import Offer, Reply


@dataclass
class StationMemory:
    """A `StationStore`."""

    shut_out: set[int] = field(default_factory=set)
    messages: dict[tuple[int, int], dict[int, bytes]] = field(default_factory=dict)
    """The parts of each message, by its sender and number."""
    completed: list[tuple[int, int]] = field(default_factory=list)
    """The messages in the order in which they became whole."""
    settlings: list[tuple[int, int]] = field(default_factory=list)
    waiting: dict[int, tuple[int, str | Speech]] = field(default_factory=dict)
    """The sender and content of each reply that is waiting, by its id."""
    fates: dict[int, str] = field(default_factory=dict)
    """For each other reply, "delivered" or why it was given up."""
    offers: dict[tuple[int, int], tuple[int, Parts]] = field(default_factory=dict)

    def queue_reply(self, sender: int, content: str | Speech) -> int:
        """Add a reply, and give its id."""
        self.waiting[reply_id := len(self.waiting) + len(self.fates)] = sender, content
        return reply_id

    def is_shut_out(self, sender: int) -> bool:
        return sender in self.shut_out

    def heard(self, sender: int) -> None:
        """Nobody asks a simulation when a sender was last heard."""

    def listens(self, sender: int) -> None:
        """Nor does anybody ask which senders are one-way."""

    def parts_of(self, sender: int, number: int) -> Mapping[int, bytes]:
        return self.messages.get((sender, number), {})

    def keep(self, sender: int, number: int, parts: Mapping[int, bytes], whole: bool) -> None:
        self.messages.setdefault((sender, number), {}).update(parts)
        self.completed += [(sender, number)] * whole

    def settled(self, sender: int, number: int) -> None:
        self.settlings.append((sender, number))

    def senders_with_replies(self) -> Collection[int]:
        return {sender for sender, _ in self.waiting.values()}

    def next_reply(self, sender: int) -> Reply | None:
        replies = self.waiting.items()
        return next((Reply(key, content) for key, (to, content) in replies if to == sender), None)

    def offer_of(self, sender: int, number: int) -> Offer | None:
        found = self.offers.get((sender, number))
        return found and Offer(*found, waiting=found[0] in self.waiting)

    def offer(self, sender: int, number: int, reply_id: int, parts: Parts) -> None:
        self.offers[sender, number] = reply_id, parts

    def delivered(self, sender: int, reply_id: int) -> None:
        del self.waiting[reply_id]
        self.fates[reply_id] = "delivered"

    def give_up(self, sender: int, reply_id: int, why: str) -> None:
        del self.waiting[reply_id]
        self.fates[reply_id] = why


@dataclass
class SenderMemory:
    """A `SenderStore` that has no clock."""

    saved: Counters | None = None
    outbox: list[Message] = field(default_factory=list)
    replies: list[Parts] = field(default_factory=list)
    silence_s: float = 0.0

    def counters(self) -> Counters | None:
        return self.saved

    def save(self, counters: Counters, reply: Parts | None = None) -> None:
        self.saved = counters
        self.replies += [reply] if reply else []

    def messages(self) -> Sequence[Message]:
        return self.outbox

    def add(self, message: Message) -> None:
        self.outbox.append(message)

    def renumber(self, number: int, new_number: int) -> None:
        self.outbox = [Message(new_number if n == number else n, parts) for n, parts in self.outbox]

    def remove(self, number: int) -> None:
        self.outbox = [message for message in self.outbox if message.number != number]

    def owed_silence_s(self) -> float:
        return self.silence_s

    def note_silence(self, silence_s: float) -> None:
        self.silence_s = silence_s
