"""Sorting many senders' datagrams into utterances. It is fed bytes and time, and does no I/O.

Datagrams are gathered by sender, codec and utterance number. Nothing is ever sent again, so the
only question is how long to wait for what is missing. An utterance is given out when it is whole,
or when nothing new has come of it for the wait. Once its sender has gone on to a later utterance,
the rest is unlikely to come, and the wait is a quarter as long. A whole utterance is held behind
its sender's unfinished ones for that shorter wait, so that results come out in order.

A finished utterance is remembered for a while by a summary of its frames, so that a late copy of
one of its datagrams is not heard as new speech. Memory is bounded: beyond the limits, the
utterance that is nearest its deadline is given out early with what it has.
"""

from array import array
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from thinwire.stages.errors import ParameterError
from thinwire.transports.datagram.format import (
    UTTERANCE_NUMBERS,
    Datagram,
    FindCodec,
    Form,
    parse,
)
from thinwire.transports.datagram.utterance import Assembly, Utterance, new_assembly, repeats

DEFAULT_WAIT_S = 60.0
_SHORT_WAIT_SHARE = 0.25
_LEAST_MEMORY_S = 60.0
_OPEN_PER_SENDER = 32
_NEARBY_NUMBERS = 8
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
    evicted: int = 0
    """Utterances that were ended early to stay within the limits on memory."""


class _Key(NamedTuple):
    sender: Hashable
    codec: str
    number: int


@dataclass(slots=True)
class _Finished:
    summary: "array[int]"
    forget_at_s: float
    opening: dict[int, Datagram] = field(default_factory=dict)
    """Late copies of its first datagrams. A restarted sender may begin with the same silence."""


class Reassembler:
    """Gives each utterance once it is whole, or once nothing has come of it for `wait_s`.

    Times are seconds on any clock that does not go back.
    """

    def __init__(
        self,
        find_codec: FindCodec,
        wait_s: float = DEFAULT_WAIT_S,
        *,
        max_utterances: int = 4096,
        max_frames: int = 1 << 18,
    ) -> None:
        """Beyond either limit on what is unfinished, the stalest utterance is given out early."""
        if not wait_s > 0:
            raise ParameterError({"wait_s": f"should be more than 0, not {wait_s}"})
        self.counts = Counts()
        self._find_codec, self._wait_s = find_codec, wait_s
        self._max_utterances, self._max_frames = max_utterances, max_frames
        self._open: dict[Hashable, dict[_Key, Assembly]] = {}
        # Each open utterance has its deadline in one of these. A queue's waits are all of one
        # length, so its first deadline is its earliest.
        self._long_waits: OrderedDict[_Key, float] = OrderedDict()
        self._short_waits: OrderedDict[_Key, float] = OrderedDict()
        self._finished: OrderedDict[_Key, _Finished] = OrderedDict()
        self._held_frames, self._now_s = 0, 0.0

    def __len__(self) -> int:
        """The number of unfinished utterances."""
        return len(self._long_waits) + len(self._short_waits)

    @property
    def deadline_s(self) -> float | None:
        """When `expire` will next have something to give."""
        return self._earliest_deadline()[0] if len(self) else None

    def feed(self, sender: Hashable, data: bytes, now_s: float) -> list[Utterance]:
        """Take a datagram, and give the utterances, of any sender, that are now finished."""
        done = self.expire(now_s)
        self.counts.datagrams += 1
        if (datagram := parse(data, self._find_codec)) is None:
            self.counts.foreign += 1
            return done
        key = _Key(sender, datagram.codec.name, datagram.utterance)
        assembly = self._open.get(sender, {}).get(key)
        if self._is_late_copy(key, datagram, assembly):
            self.counts.duplicates += 1
            return done
        if assembly and assembly.contradicts(datagram):  # The sender has restarted.
            done += self._close(key)
            assembly = None
        assembly = assembly or self._begin(key, datagram)
        self._held_frames -= assembly.size
        fresh = assembly.add(datagram)
        self._held_frames += assembly.size
        self.counts.duplicates += not fresh
        if fresh or not (key in self._long_waits or key in self._short_waits):
            self._set_deadlines(key, assembly)
        return done + self._release(sender) + self._keep_within_limits(sender)

    def expire(self, now_s: float) -> list[Utterance]:
        """The utterances whose wait is over."""
        self._now_s, done = now_s, []
        while len(self) and (due := self._earliest_deadline())[0] <= now_s:
            done += self._close(due[1]) + self._release(due[1].sender)
        while self._finished and next(iter(self._finished.values())).forget_at_s <= now_s:
            self._finished.popitem(last=False)
        return done

    def flush(self) -> list[Utterance]:
        """All unfinished utterances, because no more datagrams will come."""
        keys = [key for assemblies in self._open.values() for key in assemblies]
        return [utterance for key in keys for utterance in self._close(key)]

    def _is_late_copy(self, key: _Key, datagram: Datagram, assembly: Assembly | None) -> bool:
        if (finished := self._finished.get(key)) is None:
            return False
        if datagram.form is Form.PARITY:
            return assembly is None or assembly.contradicts(datagram)
        if not repeats(datagram, finished.summary):
            return False
        if assembly:  # A newer utterance has this number. Only its silence can repeat the old one.
            silent = len(set(datagram.frames)) == 1 and datagram.first - 1 in assembly.frames
            return not silent or assembly.contradicts(datagram)
        if datagram.frame_numbers[-1] < _OPENING_FRAMES:
            finished.opening[datagram.first] = datagram
        return True

    def _begin(self, key: _Key, datagram: Datagram) -> Assembly:
        assembly = self._open.setdefault(key.sender, {})[key] = new_assembly(datagram)
        if finished := self._finished.get(key):
            copies = [copy for copy in finished.opening.values() if copy.first < datagram.first]
            covered = {number for copy in copies for number in copy.frame_numbers}
            if covered.issuperset(range(datagram.first)) and covered.isdisjoint(
                datagram.frame_numbers
            ):
                for copy in copies:
                    if not assembly.contradicts(copy):
                        assembly.add(copy._replace(last=False))
            self._held_frames += assembly.size
        return assembly

    def _set_deadlines(self, key: _Key, assembly: Assembly) -> None:
        for other in self._open[key.sender]:
            earlier = 0 < (key.number - other.number) % UTTERANCE_NUMBERS <= _NEARBY_NUMBERS
            if earlier and other in self._long_waits:
                self._wait_for(other, short=True)
        self._wait_for(key, short=assembly.complete)

    def _wait_for(self, key: _Key, short: bool) -> None:
        self._stop_waiting(key)
        if short:
            self._short_waits[key] = self._now_s + self._wait_s * _SHORT_WAIT_SHARE
        else:
            self._long_waits[key] = self._now_s + self._wait_s

    def _stop_waiting(self, key: _Key) -> None:
        self._long_waits.pop(key, None)
        self._short_waits.pop(key, None)

    def _earliest_deadline(self) -> tuple[float, _Key]:
        firsts = [
            next(iter(waits.items())) for waits in (self._short_waits, self._long_waits) if waits
        ]
        key, deadline_s = min(firsts, key=lambda item: item[1])
        return deadline_s, key

    def _release(self, sender: Hashable) -> list[Utterance]:
        """The sender's whole utterances that have no unfinished one before them."""
        done = []
        for key, assembly in list(self._open.get(sender, {}).items()):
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

    def _close(self, key: _Key) -> list[Utterance]:
        assembly = self._open[key.sender].pop(key)
        if not self._open[key.sender]:
            del self._open[key.sender]
        self._stop_waiting(key)
        self._held_frames -= assembly.size
        if (utterance := assembly.utterance(key.sender)) is None:
            return []
        self._finished.pop(key, None)
        forget_at_s = self._now_s + max(2 * self._wait_s, _LEAST_MEMORY_S)
        self._finished[key] = _Finished(assembly.summary(), forget_at_s)
        if len(self._finished) > self._max_utterances:
            self._finished.popitem(last=False)
        self.counts.utterances += 1
        return [utterance]
