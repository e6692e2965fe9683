"""What a receiver remembers of each sender's utterances, so that it gives none of them twice.

The format gives an utterance only a number of seven bits, which comes round again and starts
anywhere after a restart. So the receiver gives each utterance an id of its own, and keeps the
datagrams that made it. A datagram whose frames were all in a remembered utterance is a copy. One
that only fills gaps of the latest utterance with its number is a late part. Any other is new
speech. Words that are said again have a new number and other bits, so they are never a copy.

An utterance is forgotten before its sender's numbers can come round to it, or after a day, or when
memory is short.
"""

from array import array
from collections import OrderedDict, deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from thinwire.stages.messages import new_id
from thinwire.transports.datagram.format import UTTERANCE_NUMBERS

NEARBY_NUMBERS = 8
"""Numbers this close are taken to come from one run of a sender."""
REMEMBERED_S = 24 * 3600.0
_REMEMBERED_NUMBERS = 96
_LONGEST_SKIP = 32
_MAX_BYTES = 1 << 25


class Key(NamedTuple):
    """All that a datagram says about which utterance it belongs to."""

    sender: Hashable
    codec: str
    number: int


class Arrival(NamedTuple):
    """A datagram, and when it came."""

    data: bytes
    time_s: float
    suspect: bool = False
    """Whether it came as a restarted sender's datagram would, after those before it."""


@dataclass(eq=False, slots=True)
class Record:
    """One utterance, from its first datagram until it is forgotten."""

    key: Key
    position: int
    """How far its sender's numbers had gone when it began."""
    jumps: int
    """How often they had jumped when its latest datagram came."""
    id: str = field(default_factory=new_id)
    arrivals: list[Arrival] = field(default_factory=list)
    versions: int = 0
    """How often it has been given out."""
    whole: bool = False
    summary: "array[int] | None" = None
    """The frames that were given out, as `repeats` needs them."""
    opening: dict[int, Arrival] = field(default_factory=dict)
    """Copies of its first datagrams. A restarted sender may begin with the same silence."""


@dataclass(slots=True)
class _Sender:
    number: int
    position: int = 0
    jumps: int = 0
    records: deque[Record] = field(default_factory=deque)


class History:
    """The records of all senders."""

    def __init__(self) -> None:
        self._size_bytes = 0
        self._senders: dict[Hashable, _Sender] = {}
        self._closed: OrderedDict[Record, tuple[float, int]] = OrderedDict()
        """When each record that waits for nothing will be forgotten, and its size."""

    def with_key(self, key: Key) -> list[Record]:
        """The records that a datagram might belong to, oldest first."""
        sender = self._senders.get(key.sender)
        return [record for record in sender.records if record.key == key] if sender else []

    def jumps(self, sender: Hashable) -> int:
        """How often a sender's numbers have jumped, as they do when it restarts."""
        return self._senders[sender].jumps

    def skipped(self, key: Key) -> int:
        """How many numbers lie between a new utterance and its sender's last, if they are few."""
        sender = self._senders.get(key.sender)
        step = (key.number - sender.number) % UTTERANCE_NUMBERS if sender else 0
        return step - 1 if 0 < step <= _LONGEST_SKIP else 0

    def begin(self, key: Key) -> Record:
        """The record of a new utterance."""
        sender = self._senders.setdefault(key.sender, _Sender(key.number))
        step = (key.number - sender.number) % UTTERANCE_NUMBERS
        sender.position += step if 0 < step <= NEARBY_NUMBERS else 1
        if step < UTTERANCE_NUMBERS - NEARBY_NUMBERS:  # Otherwise it was only overtaken.
            sender.number = key.number
            sender.jumps += step > NEARBY_NUMBERS
        sender.records.append(record := Record(key, sender.position, sender.jumps))
        return record

    def outdated(self, sender: Hashable) -> Record | None:
        """A record whose number the sender may soon use again."""
        own = self._senders[sender]
        oldest = own.records[0]
        return oldest if own.position - oldest.position > _REMEMBERED_NUMBERS else None

    def close(self, record: Record, now_s: float, max_closed: int) -> None:
        """Start the time after which a record is forgotten, and make room for it."""
        size_bytes = 4 * len(record.summary or ()) + sum(
            128 + len(arrival.data) for arrival in record.arrivals
        )
        self._closed[record] = now_s + REMEMBERED_S, size_bytes
        self._size_bytes += size_bytes
        while len(self._closed) > max_closed or self._size_bytes > _MAX_BYTES:
            self.forget(next(iter(self._closed)))

    def reopen(self, record: Record) -> None:
        """Keep a record until it is closed again."""
        self._size_bytes -= self._closed.pop(record, (0, 0))[1]

    def expire(self, now_s: float) -> None:
        """Forget what is too old."""
        while self._closed and next(iter(self._closed.values()))[0] <= now_s:
            self.forget(next(iter(self._closed)))

    def forget(self, record: Record) -> None:
        """Drop a record, unless that has happened already."""
        self.reopen(record)
        if (sender := self._senders.get(record.key.sender)) and record in sender.records:
            sender.records.remove(record)
            if not sender.records:
                del self._senders[record.key.sender]
