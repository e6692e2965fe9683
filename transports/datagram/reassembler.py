"""Sorting many senders' datagrams into utterances. It is fed bytes and time, and does no I/O.

Datagrams are gathered by sender, codec and utterance number. Nothing is ever sent again, so the
only question is how long to wait for what is missing. An utterance is given out when it is whole,
or when nothing new has come of it for the wait. Once its sender has gone on to a later utterance,
the rest is unlikely to come, and the wait is a quarter as long. A whole utterance is held behind
its sender's unfinished ones for that shorter wait, so that results come out in order.

An utterance is new only once. `history.py` explains how its copies and late parts are known. A late
part opens the utterance again, and what comes out then is a *revision*, with the same id.

A sender that restarts may use a number again, and its first datagrams may happen to fit the gaps of
the older utterance. The format cannot tell. So a datagram that comes as such a one would is
*suspect*, and its utterance carries that doubt. If a contradiction then proves the restart, the
suspect datagrams move to the new utterance.

Memory is bounded: beyond the limits, the utterance that is nearest its deadline is given out early
with what it has.
"""

from collections import OrderedDict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from thinwire.stages.errors import ParameterError
from thinwire.stages.messages import MAYBE_MIXED
from thinwire.transports.datagram.format import (
    UTTERANCE_NUMBERS,
    Datagram,
    FindCodec,
    Form,
    parse,
)
from thinwire.transports.datagram.history import NEARBY_NUMBERS, Arrival, History, Key, Record
from thinwire.transports.datagram.utterance import Assembly, Utterance, new_assembly, repeats

DEFAULT_WAIT_S = 60.0
_SHORT_WAIT_SHARE = 0.25
_USUAL_PAUSE_SHARE = 0.5  # Users are told to wait twice the time between a sender's datagrams.
_OPEN_PER_SENDER = 32
_OPENING_FRAMES = 64


@dataclass(slots=True)
class Counts:
    """What a reassembler has seen so far."""

    datagrams: int = 0
    foreign: int = 0
    """Datagrams that were dropped as garbage, or as those of a codec that is not read here."""
    duplicates: int = 0
    """Datagrams that brought nothing new, which includes parity that was not needed."""
    utterances: int = 0
    revisions: int = 0
    """How often late parts added to an utterance that had been given out."""
    skipped: int = 0
    """Numbers that a sender seemed to skip. Each is an utterance that is lost or late."""
    evicted: int = 0
    """Utterances that were ended early to stay within the limits on memory."""


class _Open(NamedTuple):
    record: Record
    assembly: Assembly


class Reassembler:
    """Gives each utterance once it is whole, or once nothing has come of it for `wait_s`.

    Times are seconds on any clock that does not go back.
    """

    def __init__(
        self,
        find_codec: FindCodec,
        wait_s: float = DEFAULT_WAIT_S,
        *,
        revises: bool = False,
        max_utterances: int = 4096,
        max_frames: int = 1 << 18,
    ) -> None:
        """Without `revises`, revisions are only counted."""
        if not wait_s > 0:
            raise ParameterError({"wait_s": f"should be more than 0, not {wait_s}"})
        self.counts = Counts()
        self._find_codec, self._wait_s, self._revises = find_codec, wait_s, revises
        self._max_utterances, self._max_frames = max_utterances, max_frames
        self._open: dict[Hashable, dict[Key, _Open]] = {}
        # Each open utterance has its deadline in one of these. A queue's waits are all of one
        # length, so its first deadline is its earliest.
        self._long_waits: OrderedDict[Key, float] = OrderedDict()
        self._short_waits: OrderedDict[Key, float] = OrderedDict()
        self._history = History()
        self._held_frames, self._now_s = 0, 0.0

    def __len__(self) -> int:
        """The number of unfinished utterances."""
        return len(self._long_waits) + len(self._short_waits)

    @property
    def deadline_s(self) -> float | None:
        """When `expire` will next have something to do."""
        return self._earliest_deadline()[0] if len(self) else None

    def feed(self, sender: Hashable, data: bytes, now_s: float) -> list[Utterance]:
        """Take a datagram, and give the utterances, of any sender, that are now finished."""
        done = self.expire(now_s)
        self.counts.datagrams += 1
        if (datagram := parse(data, self._find_codec)) is None:
            self.counts.foreign += 1
            return done
        key, arrival = Key(sender, datagram.codec.name, datagram.utterance), Arrival(data, now_s)
        records = self._history.with_key(key)
        if self._is_copy(key, datagram, arrival, records):
            self.counts.duplicates += 1
            return done
        held = self._open.get(sender, {}).get(key)
        if not held and records and not records[-1].whole:
            held = self._reopen(records[-1], datagram)
        if not held or held.assembly.contradicts(datagram):
            if datagram.form is Form.PARITY and any(record.versions for record in records):
                self.counts.duplicates += 1  # Parity is often late, and proves no restart.
                return done
            inherited = self._take_strays(records, datagram)
            done += self._close(key) if held else []
            self.counts.skipped += self._history.skipped(key)
            record = self._history.begin(key)
            record.arrivals += inherited
            held = self._hold(record, datagram)
            while outdated := self._history.outdated(sender):
                done += self._forget(outdated)
        self._add(held, datagram, arrival)
        return done + self._release(sender) + self._keep_within_limits(sender)

    def expire(self, now_s: float) -> list[Utterance]:
        """The utterances whose wait is over."""
        self._now_s, done = now_s, []
        while len(self) and (due := self._earliest_deadline())[0] <= now_s:
            done += self._close(due[1]) + self._release(due[1].sender)
        self._history.expire(now_s)
        return done

    def flush(self) -> list[Utterance]:
        """All unfinished utterances, because no more datagrams will come."""
        keys = [key for own in self._open.values() for key in own]
        return [utterance for key in keys for utterance in self._close(key)]

    def remember(
        self, sender: Hashable, id: str, revision: int, datagrams: Iterable[bytes], now_s: float
    ) -> None:
        """Note an utterance that an earlier process gave out, so that it is not new here."""
        parsed = [(data, parse(data, self._find_codec)) for data in datagrams]
        if not (readable := [(data, datagram) for data, datagram in parsed if datagram]):
            return
        first = readable[0][1]
        record = self._history.begin(Key(sender, first.codec.name, first.utterance))
        record.id, record.versions = id, revision + 1
        record.arrivals += [Arrival(data, now_s - self._wait_s) for data, _ in readable]
        assembly = self._assemble(record.arrivals, first)
        record.summary, record.whole = assembly.summary(), assembly.complete
        self._history.close(record, now_s, self._max_utterances)

    def _is_copy(
        self, key: Key, datagram: Datagram, arrival: Arrival, records: Sequence[Record]
    ) -> bool:
        if datagram.form is Form.PARITY:
            return False
        original = next((r for r in records[::-1] if repeats(datagram, r.summary or ())), None)
        if original is None:
            return False
        if (held := self._open.get(key.sender, {}).get(key)) and not held.record.versions:
            # A newer utterance has this number. Only its silence can repeat the old one.
            follows = _is_silent(datagram) and datagram.first - 1 in held.assembly.frames
            return not follows or held.assembly.contradicts(datagram)
        if datagram.frame_numbers[-1] < _OPENING_FRAMES:
            original.opening[datagram.first] = arrival._replace(suspect=not _is_silent(datagram))
        return True

    def _reopen(self, record: Record, datagram: Datagram) -> _Open | None:
        """Open an utterance that was given out, if this is a late part of it."""
        first = self._parse(record.arrivals[0])
        if self._assemble(record.arrivals, first).contradicts(datagram):
            return None
        self._history.reopen(record)
        return self._hold(record, first)

    def _take_strays(self, records: Sequence[Record], datagram: Datagram) -> list[Arrival]:
        """The recent datagrams that passed for an older utterance's, and lead up to this one."""
        if not records:
            return []
        latest, since_s = records[-1], self._now_s - self._wait_s
        suspects = [at for at, arrival in enumerate(latest.arrivals) if arrival.suspect and at]
        cut = suspects[-1] if suspects else len(latest.arrivals)
        copies = [copy for record in records for copy in record.opening.values()]
        strays, covered = [], set[int]()
        assembly = new_assembly(datagram)
        assembly.add(datagram)
        for arrival in [*latest.arrivals[cut:], *copies]:
            if arrival.time_s < since_s or (stray := self._parse(arrival)).form is Form.PARITY:
                continue
            apart = assembly.frames.keys().isdisjoint(stray.frame_numbers)
            if stray.first < datagram.first and apart and not assembly.contradicts(stray):
                assembly.add(stray)
                covered.update(stray.frame_numbers)
                strays.append(arrival)
        if not covered.issuperset(range(datagram.first)):
            return []
        if (held := self._open.get(latest.key.sender, {}).get(latest.key)) and suspects:
            latest.arrivals[cut:] = [each for each in latest.arrivals[cut:] if each not in strays]
            self._held_frames -= held.assembly.size
            self._hold(latest, self._parse(latest.arrivals[0]))
        return strays

    def _hold(self, record: Record, first: Datagram) -> _Open:
        held = _Open(record, self._assemble(record.arrivals, first))
        self._open.setdefault(record.key.sender, {})[record.key] = held
        self._held_frames += held.assembly.size
        return held

    def _add(self, held: _Open, datagram: Datagram, arrival: Arrival) -> None:
        record, assembly = held
        key, jumps = record.key, self._history.jumps(record.key.sender)
        suspect = bool(record.arrivals) and (
            arrival.time_s - record.arrivals[-1].time_s > self._wait_s * _USUAL_PAUSE_SHARE
            or jumps != record.jumps
            or (datagram.first == 0 and bool(assembly.frames) and 0 not in assembly.frames)
        )
        self._held_frames -= assembly.size
        fresh = assembly.add(datagram)
        self._held_frames += assembly.size
        self.counts.duplicates += not fresh
        if fresh:
            record.arrivals.append(arrival._replace(suspect=suspect))
            record.jumps = jumps
        if fresh or not (key in self._long_waits or key in self._short_waits):
            self._set_deadlines(key, assembly)

    def _assemble(self, arrivals: Iterable[Arrival], first: Datagram) -> Assembly:
        assembly = new_assembly(first)
        for arrival in arrivals:
            assembly.add(self._parse(arrival))
        return assembly

    def _parse(self, arrival: Arrival) -> Datagram:
        datagram = parse(arrival.data, self._find_codec)
        assert datagram is not None  # It was read before.
        return datagram

    def _set_deadlines(self, key: Key, assembly: Assembly) -> None:
        for other in self._open[key.sender]:
            earlier = 0 < (key.number - other.number) % UTTERANCE_NUMBERS <= NEARBY_NUMBERS
            if earlier and other in self._long_waits:
                self._wait_for(other, short=True)
        self._wait_for(key, short=assembly.complete)

    def _wait_for(self, key: Key, short: bool) -> None:
        self._stop_waiting(key)
        if short:
            self._short_waits[key] = self._now_s + self._wait_s * _SHORT_WAIT_SHARE
        else:
            self._long_waits[key] = self._now_s + self._wait_s

    def _stop_waiting(self, key: Key) -> None:
        self._long_waits.pop(key, None)
        self._short_waits.pop(key, None)

    def _earliest_deadline(self) -> tuple[float, Key]:
        firsts = [
            next(iter(waits.items())) for waits in (self._short_waits, self._long_waits) if waits
        ]
        key, deadline_s = min(firsts, key=lambda item: item[1])
        return deadline_s, key

    def _release(self, sender: Hashable) -> list[Utterance]:
        """The sender's whole utterances that have no unfinished one before them."""
        done = []
        for key, (record, assembly) in list(self._open.get(sender, {}).items()):
            if record.versions:  # A revision waits, in case the next datagram proves a restart.
                continue
            if not assembly.complete:
                break
            done += self._close(key)
        return done

    def _keep_within_limits(self, sender: Hashable) -> list[Utterance]:
        done = []
        if len(own := self._open.get(sender, {})) > _OPEN_PER_SENDER:
            self.counts.evicted += 1
            done += self._close(next(iter(own))) + self._release(sender)
        while len(self) > self._max_utterances or self._held_frames > self._max_frames:
            self.counts.evicted += 1
            key = self._earliest_deadline()[1]
            done += self._close(key) + self._release(key.sender)
        return done

    def _forget(self, record: Record) -> list[Utterance]:
        held = self._open.get(record.key.sender, {}).get(record.key)
        done = self._close(record.key) if held and held.record is record else []
        self._history.forget(record)
        return done

    def _close(self, key: Key) -> list[Utterance]:
        record, assembly = self._open[key.sender].pop(key)
        if not self._open[key.sender]:
            del self._open[key.sender]
        self._stop_waiting(key)
        self._held_frames -= assembly.size
        if (utterance := assembly.utterance(key.sender)) is None:
            self._history.forget(record)
            return []
        before, record.summary = record.summary, assembly.summary()
        record.whole, revision = assembly.complete, record.versions
        self._history.close(record, self._now_s, self._max_utterances)
        if record.summary == before:
            return []
        record.versions += 1
        self.counts.revisions += revision > 0
        self.counts.utterances += revision == 0
        mixed = any(arrival.suspect for arrival in record.arrivals)
        utterance = replace(
            utterance,
            id=record.id,
            revision=revision,
            doubts=utterance.doubts + (MAYBE_MIXED,) * mixed,
            datagrams=tuple(arrival.data for arrival in record.arrivals),
        )
        return [utterance] if self._revises or not revision else []


def _is_silent(datagram: Datagram) -> bool:
    return len(set(datagram.frames)) == 1
