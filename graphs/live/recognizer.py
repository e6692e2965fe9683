"""The recogniser's side of a link: a pipeline for each handset."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from functools import partial

import numpy as np

from thinwire.graphs.live.counters import Counters
from thinwire.graphs.live.cuts import needs_clock
from thinwire.graphs.live.hellos import plan_for
from thinwire.graphs.live.journal import Journal, StreamJournal
from thinwire.graphs.live.worker import Worker
from thinwire.graphs.runtime.graph import require_recognizer
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import GraphError, LinkError, StageError
from thinwire.stages.messages import (
    Block,
    End,
    EndOfStream,
    Format,
    Message,
    Packet,
    Result,
    Start,
    merge_blocks,
)
from thinwire.transports.carriers.base import Carrier, Peer
from thinwire.transports.endpoints import ServerLoop
from thinwire.transports.limits import Limits
from thinwire.transports.session.server import Server, Session
from thinwire.transports.session.states import Event, State
from thinwire.transports.session.wire import (
    Answered,
    Goodbye,
    Hello,
    Welcome,
    held_bytes,
    printable,
)

# Stages are far cheaper on many frames at once, and nobody waits for an answer in mid-utterance.
_BATCH_PACKETS = 12
_BATCH_S = 2.0
# This much is one turn's work, after which other handsets get theirs.
_TURN_MESSAGES = 32
_TURN_SPEECH_S = 3.0
_MAX_HELD_BYTES = 1 << 20
_MAX_HELD_BYTES_IF_SLOW = 1 << 24
_USUAL_RATES_HZ = {8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000}
_MAX_UNUSUAL_RATES = 16
_TIMED_OUT = End()
"""Stands in for an `End` that never came, and is told from real ones by identity."""


class Recognizer:
    """What all of a server's handsets share."""

    def __init__(
        self,
        plan: Plan,
        longest_utterance_s: float = 60.0,
        session_type: Callable[..., Session] | None = None,
    ) -> None:
        require_recognizer(plan)
        self.plan, self.longest_utterance_s = plan, longest_utterance_s
        self.open_session = partial(session_type or RecognizerSession, self)
        self.handset_end, self.entry = plan.cuts
        self.metered = _where_utterances_appear(plan, self.entry)
        self.slow = any(node.stage_type.slow for node in plan.between(self.metered))
        self.wants_clock = needs_clock(plan, self.entry)
        self.counters = Counters()
        self.journal: Journal | None = None
        self._unusual_rates_hz: set[float] = set()

    def warm_up(self) -> None:
        """Load the compiled code now, so that the first handset does not wait for it."""
        noise = np.random.default_rng(0).normal(0, 0.1, 12_000).astype(np.float32)
        noise[:4000] *= 0.001
        noise[8000:] *= 0.001
        with suppress(StageError):  # A handset will hear of it, if speech does the same.
            self.plan.pipeline().push(Start(), Block(noise), End(1.5), EndOfStream())

    @contextmanager
    def listening(self, carrier: Carrier, limits: Limits) -> Iterator[ServerLoop]:
        """Open the carrier, and give what serves handsets on it."""
        carrier.listen()
        self.name_of = carrier.name_of
        with closing(carrier), closing(Worker()) as self.worker:
            server = Server(self.open_session, limits, time.monotonic)
            yield ServerLoop({carrier: server}, {self.worker.waker: self.worker.collect})

    def source_of(self, hello: Hello) -> Format:
        """What a handset's graph is fed."""
        if (rate_hz := hello.source_hz) not in _USUAL_RATES_HZ:
            # The plan keeps each rate's stages for good, so the rates must be few.
            if len(self._unusual_rates_hz | {rate_hz}) > _MAX_UNUSUAL_RATES:
                raise LinkError("too many unusual sample rates; give the handset part a resampler")
            self._unusual_rates_hz.add(rate_hz)
        return Format("audio", rate_hz)


class RecognizerSession(Session):
    """One handset's stream. Half an utterance gets no answer, as its handset will send it again."""

    def __init__(self, shared: Recognizer, server: Server, peer: Peer, hello: Hello) -> None:
        super().__init__(server, peer, hello)
        self._shared, self._counters = shared, shared.counters
        source = shared.source_of(hello)
        plan = plan_for(hello, shared.plan, shared.handset_end)
        stream = plan.format_of(shared.handset_end, source)
        stages = partial(plan.pipeline, source, stream_number=hello.stream_number)
        self._new_front = partial(stages, after=shared.entry, until=shared.metered)
        self._front, self._back = self._new_front(), stages(after=shared.metered)
        if not hello.partials:
            self._back.without_partials()
        self._held: deque[Message] = deque()
        self._held_bytes = self._rows = 0
        self._ends_read_at: deque[float] = deque()
        self._frames: list[Message] = []
        self._job: Future[list[Message]] | None = None
        self._journal = shared.journal and StreamJournal(
            shared.journal, printable(shared.name_of(peer)), plan, self._front.output
        )
        self.welcome(stream, Welcome(wants_clock=shared.wants_clock))

    def take(self, messages: Sequence[Message]) -> None:
        """Hold packets until there are enough of them, or until someone waits."""
        if not messages:
            return
        now, urgent = self.server.clock(), self.hello.partials
        for message in messages:
            self._held_bytes += held_bytes(message)
            if not isinstance(message, Packet):
                urgent = True
                if isinstance(message, End) and message is not _TIMED_OUT:
                    self._ends_read_at.append(now)
        self._held += messages
        self.advance(Event.MESSAGES_CAME)
        if self._held_bytes > _MAX_HELD_BYTES and not self._shared.slow:
            self.advance(Event.BACKLOG_FILLED)
        if self._held_bytes > _MAX_HELD_BYTES_IF_SLOW:
            raise LinkError("the handset is too far ahead of the server; send with --realtime")
        self.wake_at(now if urgent or len(self._held) >= _BATCH_PACKETS else now + _BATCH_S)

    def time_out(self) -> None:
        packets = self.hello.description["kind"] == "packets"
        if packets and self.validator and self.validator.in_utterance:
            RecognizerSession.take(self, [_TIMED_OUT])

    def work(self) -> None:
        """Run some of what is held through the stages, at most to an utterance's end."""
        if self._job is None and self._held:
            self._take_turn()
        elif self._job and self._job.done():
            job, self._job = self._job, None
            self.advance(Event.JOB_DONE)
            self._answer(job.result())
        if self.state is State.FULL and self._held_bytes <= _MAX_HELD_BYTES:
            self.advance(Event.BACKLOG_HAS_ROOM)
        if self.state is State.WORKING and not self._held:
            self.advance(Event.ALL_ANSWERED if isinstance(self._last, End) else Event.CAUGHT_UP)
        if self._held and not self._job:
            self.wake_at(0)

    def close(self, goodbye: Goodbye | None) -> None:
        super().close(goodbye)
        if self._job:
            self._job.cancel()

    def _take_turn(self) -> None:
        """Messages go in one at a time, because a packet can stand for a long gap."""
        speech_s, ends = 0.0, False
        for _ in range(_TURN_MESSAGES):
            self._last = message = self._held.popleft()
            self._held_bytes -= held_bytes(message)
            self._counters.packets += isinstance(message, Packet)
            fresh = self._front.push(message)
            speech_s += sum(map(self._meter, fresh))
            self._frames += fresh
            ends = isinstance(message, (End, EndOfStream))
            if ends or not self._held or speech_s >= _TURN_SPEECH_S:
                break
        if self._last is _TIMED_OUT:
            # If the rest comes after all, the old stages would drop it as late.
            self._front = self._new_front()
        # A slow graph waits for a whole utterance, so that each queues for the worker only once.
        if self._shared.slow and not (ends or self.hello.partials or _has_end(self._frames)):
            return
        frames, self._frames = merge_blocks(self._frames), []
        if self._journal:
            self._journal.note_frames(frames)
        if self._shared.slow and frames:
            job = partial(self._back.push, *frames)
            self._job = self._shared.worker.submit(job, lambda _: self.wake_at(0))
            self.advance(Event.JOB_SUBMITTED)
        else:
            self._answer(self._back.push(*frames) if frames else [])

    def _answer(self, output: Sequence[Message]) -> None:
        for message in output:
            if isinstance(message, Result) and (message.final or self.hello.partials):
                self.reply(message)
                if self._journal and message.final:
                    self._journal.note_result(message)
        if isinstance(self._last, EndOfStream):
            self.reply(self._last)
            self.advance(Event.STREAM_ENDED)
        elif isinstance(self._last, End) and self._last is not _TIMED_OUT:
            self.reply(Answered())
            self._counters.note_answer(self.server.clock() - self._ends_read_at.popleft())

    def _meter(self, message: Message) -> float:
        """Count a message's frames, and give their length in seconds."""
        if isinstance(message, Start):
            self._rows = 0
        if not isinstance(message, Block):
            return 0.0
        rows, rate_hz = len(message.data), self._front.output.rate_hz
        self._rows += rows
        self._counters.frames += rows
        if message.erased is not None:
            self._counters.erased_frames += int(message.erased.sum())
        if self._rows > self._shared.longest_utterance_s * rate_hz:
            limit = f"{self._shared.longest_utterance_s:g} s (--max-utterance)"
            raise LinkError(f"an utterance is longer than the server's limit of {limit}")
        return rows / rate_hz


def _has_end(messages: Sequence[Message]) -> bool:
    return any(isinstance(message, End) for message in messages)


def _where_utterances_appear(plan: Plan, entry: str) -> str:
    """The stage at whose output the length of an utterance can first be measured."""
    for node in reversed(plan.between(entry)):
        kinds = plan.format_of(node.inputs[0]).kind, plan.format_of(node.id).kind
        if node.stage_type.finds_utterances or kinds[0] == "packets" != kinds[1]:
            with suppress(GraphError):  # It is only one branch of several.
                if all(entry not in later.inputs for later in plan.between(node.id)):
                    return node.id
    return entry
