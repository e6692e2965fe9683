"""The field end of confirmed delivery: it sends messages until they are stored, and takes replies.

Messages go one at a time, in order. The sender transmits a *burst* of all the parts that the
station may lack, asks for an answer with the last datagram, and listens. The acknowledgement lists
the parts that the station has, and the next burst holds the others. If no answer comes, the sender
waits a random time that grows with each failure, and repeats only that last datagram.

An acknowledgement counts only if its check fits this very message. If it does not, the station has
another message under this number, so the sender has lost its counter. It then draws a new counter
at random, as it did the first time, and begins again.

When no message is waiting, the sender fetches replies. It takes only parts that bear the number
which it has asked for, and stores a whole reply together with the next number. So a reply is taken
once, and the next fetch acknowledges it.
"""

import math
from collections import deque
from collections.abc import Sequence
from random import Random
from typing import NamedTuple, Protocol

from thinwire.transports.confirmed import payloads
from thinwire.transports.confirmed.envelope import DOWN, NUMBERS, UP, Envelope
from thinwire.transports.confirmed.link import Link, Transmitter
from thinwire.transports.confirmed.parts import Parts
from thinwire.transports.confirmed.payloads import (
    MIN_MTU,
    Acknowledgement,
    Fetch,
    Held,
    NoReply,
    Part,
    Payload,
    State,
)
from thinwire.transports.confirmed.repair import (
    MAX_COVERED_BYTES,
    PARITY_BYTES,
    parity_of,
    pieces_of,
)

_BACK_OFF_GROWTH, _MAX_FAILURES = 1.5, 8
_MAX_SKIP = 256
_LONGEST_FETCH_INTERVAL_S = 240.0
_REPLY_BURST_PARTS = 32


class Counters(NamedTuple):
    """The few bytes that a sender must keep besides its messages."""

    next_number: int
    reply_number: int
    """The number that the next reply must bear."""
    reply_check: int
    """The check of the reply before that one."""


class Message(NamedTuple):
    """A message in the outbox."""

    number: int
    parts: Parts


class SenderStore(Protocol):
    """What a sender must remember. Each change is made wholly or not at all, and is on disk when
    its method returns."""

    def counters(self) -> Counters | None:
        """What was last saved, or None for a new sender."""

    def save(self, counters: Counters, reply: Parts | None = None) -> None:
        """Replace the counters. A reply is added to those that the user is yet to be given."""

    def messages(self) -> Sequence[Message]:
        """The outbox, oldest first."""

    def add(self, message: Message) -> None:
        """Put a message at the end of the outbox."""

    def renumber(self, number: int, new_number: int) -> None:
        """Give a message another number, and leave it in its place."""

    def remove(self, number: int) -> None:
        """Take a message out of the outbox."""

    def owed_silence_s(self) -> float:
        """What is left of the silence that was last noted. Without a clock, all of it."""

    def note_silence(self, silence_s: float) -> None:
        """The duty cycle demands so long a silence from now."""


class Outcome(NamedTuple):
    """What the station said of a message, or with no `message` of a fetch.

    `State.WHOLE` ends a message, and `State.OK` ends one that went one way. After a refusal the
    message stays in the store.
    """

    message: Message | None
    state: int


class Sender:
    """Call `next_datagram` by `due_at` and after each other call, and send what it gives.

    It takes text replies of up to `text_bytes`, and speech in the codecs up to `highest_codec`.
    """

    def __init__(
        self,
        sender: int,
        store: SenderStore,
        link: Link,
        envelope: Envelope,
        random: Random,
        now_s: float,
        text_bytes: int = 255 * payloads.TEXT_STEP_BYTES,
        highest_codec: int = 0,
    ) -> None:
        self.id, self.link = sender, link
        self._store, self._envelope, self._random = store, envelope, random
        self._blank_fetch = Fetch(link.mtu, 0, text_bytes, highest_codec, Held())
        self._transmitter = Transmitter(link, now_s + store.owed_silence_s())
        if (counters := store.counters()) is None:
            store.save(counters := Counters(self._draw(), self._draw(), 0))
        # The skip keeps a store that was restored from a backup from repeating its numbers.
        skipped = (counters.next_number + random.randrange(_MAX_SKIP)) % NUMBERS
        self._counters = counters._replace(next_number=skipped)
        self.messages = deque(store.messages())
        """Those that are still to be sent, but for any that the station cannot read."""
        self.outcomes: list[Outcome] = []
        """For the caller to take."""
        self.was_answered = False
        """Whether anything has come from the station."""
        self.unanswered_since = math.inf
        """When we first asked for an answer that has brought nothing new so far."""
        self._burst: deque[Payload] = deque()
        self._asked: Payload | None = None
        """The end of the latest burst, until it is answered."""
        self._held: frozenset[int] = frozenset()
        self._held_is_news = False
        self._failures, self._quiet_until = 0, -math.inf
        self._reply: dict[int, bytes] = {}
        self._reply_waits = False
        self._must_fetch = False
        """Whether a reply is to be fetched or acknowledged."""
        self._seeks_station = False
        """Whether the station has yet to confirm that it knows we are listening."""
        self._fetch_at, self._listen_until = math.inf, -math.inf
        if self.messages and not link.one_way:
            # It may have arrived before the restart, so one datagram asks what the station lacks.
            self._asked = self._payloads(self.messages[0].parts[-1])[-1]

    @property
    def due_at(self) -> float:
        """When `next_datagram` next has something to do."""
        if self.messages and self.link.one_way and self._asked:
            return self._transmitter.ends_at
        ready_at = max(self._transmitter.free_at, self._quiet_until)
        if self.messages or self._must_fetch:
            return ready_at
        fetch_at = ready_at if self._seeks_station else max(ready_at, self._fetch_at)
        return fetch_at if fetch_at < self._listen_until else math.inf

    @property
    def is_busy(self) -> bool:
        """Whether a message or a reply is under way, and the station still seems to be in reach."""
        in_reach = self.was_answered and self._failures <= _MAX_FAILURES
        return in_reach and bool(self.messages or self._must_fetch)

    def submit(self, parts: Parts) -> int:
        """Put a message in the outbox, and give its number."""
        message = Message(self._take_number(self._counters.next_number), parts)
        self._store.add(message)
        if not self.messages and self._failures:  # Speech does not wait for a fetch's back-off.
            self._failures = 0
            self._quiet_until = min(
                self._quiet_until, self._transmitter.ends_at + self.link.answer_s
            )
        self.messages.append(message)
        return message.number

    def listen(self, until_s: float) -> None:
        """Ask for replies from now until then."""
        if not self.link.one_way:
            self._listen_until, self._seeks_station = until_s, True

    def next_datagram(self, now_s: float) -> bytes | None:
        """The bytes to send now, if any."""
        if self.link.one_way and self._asked and now_s >= self.due_at:
            self._finish(State.OK)
        if now_s < self.due_at:
            return None
        if self.messages:
            self._burst = self._burst or deque(self._next_burst())
            number, payload = self.messages[0].number, self._burst.popleft()
            self._asked = None if self._burst else payload
            asks = not self._burst and not self.link.one_way
        else:
            number, payload = self._counters.reply_number, self._fetch(now_s)
            asks = self._must_fetch or self._seeks_station
        data = self._envelope.seal(UP, self.id, number, payloads.write(payload, asks))
        self._transmitter.send(len(data), now_s)
        if self.link.duty_cycle < 1:
            self._store.note_silence(self._transmitter.free_at - now_s)
        if asks:  # It counts as a failure until something new comes of it.
            self._failures += 1
            self.unanswered_since = min(self.unanswered_since, now_s)
        if asks or isinstance(payload, Fetch):
            self._quiet_until = self._transmitter.ends_at + self.link.answer_s + self._back_off_s()
        return data

    def receive(self, data: bytes, now_s: float) -> None:
        """Take a datagram. Whatever is not from the station to this sender is ignored."""
        opened = self._envelope.open(DOWN, data)
        if opened is None or opened.sender != self.id or self.link.one_way:
            return
        self.was_answered = True
        payload, flag = payloads.read(opened.payload)
        if isinstance(payload, Acknowledgement):
            if self.messages and opened.number == self.messages[0].number:
                self._acknowledged(payload, flag, now_s)
        elif opened.number == self._counters.reply_number:
            if isinstance(payload, Part):
                self._take_reply_part(payload.data, flag, now_s)
            elif isinstance(payload, NoReply):
                self._no_reply(payload.state, now_s)

    def _next_burst(self) -> list[Payload]:
        if self._asked and not self._held_is_news:
            return [self._asked]
        parts, self._held_is_news = self.messages[0].parts, False
        if self._held or not self.link.parity:
            lacking = [part for index, part in enumerate(parts) if index not in self._held]
            return [payload for part in lacking for payload in self._payloads(part)]
        burst: list[Payload] = []
        for first in range(0, len(parts), self.link.parity):
            group = parts[first : first + self.link.parity]
            burst += [payload for part in group for payload in self._payloads(part)]
            room = min(self.link.payload_bytes - PARITY_BYTES, MAX_COVERED_BYTES)
            if max(map(len, group)) <= room:
                burst.append(parity_of(group))
        return burst

    def _payloads(self, part: bytes) -> Sequence[Payload]:
        room = self.link.payload_bytes
        return [Part(part)] if len(part) <= room else pieces_of(part, room)

    def _acknowledged(self, status: Acknowledgement, reply_waits: bool, now_s: float) -> None:
        message, (state, held) = self.messages[0], status
        if state not in (State.OK, State.WHOLE):
            self._refused(message, state, now_s)
            return
        if reply_waits:
            self._must_fetch = self._reply_waits = True
        has_all = len(held.indices) == len(message.parts)
        if not held.matches(message.parts) or has_all != (state == State.WHOLE):
            number = self._take_number(self._draw())
            self._store.renumber(message.number, number)
            self.messages[0] = message._replace(number=number)
            self._begin_message()
            self._note_progress(now_s)
        elif has_all:
            self._finish(State.WHOLE)
            self._note_progress(now_s)
        elif self._asked:
            is_progress = bool(held.indices - self._held)
            self._held, self._held_is_news = held.indices, True
            # If it lacks the part that asked, it may be a late copy, and the answer still to come.
            if isinstance(self._asked, Part):
                if payloads.index_of(self._asked.data) in held.indices:
                    self._note_progress(now_s)
            elif is_progress:
                self._note_progress(now_s)

    def _refused(self, message: Message | None, state: int, now_s: float) -> None:
        self.outcomes.append(Outcome(message, state))
        if message and state not in (State.FULL, State.SHUT_OUT):
            self.messages.popleft()
            self._begin_message()
            self._note_progress(now_s)

    def _finish(self, state: State) -> None:
        self._store.remove(self.messages[0].number)
        self.outcomes.append(Outcome(self.messages.popleft(), state))
        self._begin_message()

    def _begin_message(self) -> None:
        self._burst.clear()
        self._asked, self._held, self._held_is_news = None, frozenset(), False

    def _fetch(self, now_s: float) -> Fetch:
        link, blank = self.link, self._blank_fetch
        # Asking takes a hundredth of the channel's time, and a tenth of the sender's duty cycle.
        interval_s = link.airtime_s(MIN_MTU) * max(100, 10 / link.duty_cycle)
        interval_s = min(max(interval_s, 4 * link.delay_s), _LONGEST_FETCH_INTERVAL_S)
        self._fetch_at = now_s + interval_s * self._random.uniform(0.75, 1)
        listen_s = math.floor(min(max(self._listen_until - now_s, 0), 3 * interval_s))
        if self._reply_waits:
            burst_s = link.delay_s + _REPLY_BURST_PARTS * link.airtime_s(link.mtu)
            listen_s = max(listen_s, math.ceil(burst_s))
        held = Held.of(self._reply, payloads.bitmap_room_bytes(blank, link.mtu))
        if not held.indices:
            held = Held(check=self._counters.reply_check)
        return blank._replace(listen_s=listen_s, held=held)

    def _take_reply_part(self, part: bytes, asks: bool, now_s: float) -> None:
        if payloads.contradicts(part, self._reply):
            self._draw_reply_number()
            return
        if (index := payloads.index_of(part)) in self._reply:
            return
        self._reply[index] = part
        self._must_fetch = self._reply_waits = True
        if whole := payloads.is_whole(self._reply):
            reply = tuple(part for _, part in sorted(self._reply.items()))
            number = (self._counters.reply_number + 1) % NUMBERS
            self._set_reply_number(number, payloads.check_of(reply), reply)
            self._reply_waits = False
        if not self.messages:
            self._note_progress(now_s)
        if not (asks or whole):  # The station has more to send.
            self._quiet_until = max(self._quiet_until, now_s + self.link.answer_s)

    def _no_reply(self, state: int, now_s: float) -> None:
        if state == State.NUMBER_USED:
            self._draw_reply_number()
        elif state != State.OK:
            self._refused(None, state, now_s)
            return
        elif self._reply:  # This is a late copy from before the reply was offered.
            return
        else:
            self._must_fetch = self._reply_waits = self._seeks_station = False
        if not self.messages:
            self._note_progress(now_s)

    def _draw_reply_number(self) -> None:
        self._set_reply_number(self._draw(), 0)
        self._must_fetch = True

    def _set_reply_number(self, number: int, check: int, reply: Parts | None = None) -> None:
        counters = self._counters._replace(reply_number=number, reply_check=check)
        self._store.save(counters, reply)
        self._counters, self._reply = counters, {}

    def _take_number(self, number: int) -> int:
        """The counter is saved before the number is used, so a crash can only make it skip."""
        self._counters = self._counters._replace(next_number=(number + 1) % NUMBERS)
        self._store.save(self._counters)
        return number

    def _note_progress(self, now_s: float) -> None:
        self._failures, self._quiet_until, self.unanswered_since = 0, now_s, math.inf

    def _back_off_s(self) -> float:
        growth = _BACK_OFF_GROWTH ** min(self._failures, _MAX_FAILURES)
        return self._random.uniform(0, self.link.answer_s * growth) if self._failures else 0.0

    def _draw(self) -> int:
        return self._random.randrange(NUMBERS)
