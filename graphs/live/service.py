"""The one live service, to which every protocol delivers what its senders say.

A protocol turns bytes into speech in one of two forms, and carries the answers back. It decides
nothing else. The service holds the graphs, the limits, the worker, the journal and the counters:

    carrier -> protocol -> service -> journal -> sinks
                  ^-- answers --'

A *stream* comes bit by bit over a connection. It gets stages of its own from `open_stream`, which
run in short turns on the thread that reads the links, unless one of them is slow. A *whole
utterance* comes when a protocol has gathered its datagrams, and goes to `take_utterance`. Whole
utterances and slow stages run on the worker, where senders take turns, whichever link they use.

An utterance is stored, then recognised, then written, and only then is its sender answered. Late
parts come as a *revision*, which has the id of an earlier utterance. It replaces the stored bits,
and is recognised again only for a store that holds results. `take` does the same for bits that are
whole already, such as those that an earlier process stored.

When it is stopped, the service finishes its queue, for as long as that keeps getting shorter.

Every method here but `results_of` is for the thread that reads the links, and none of them waits.
"""

import logging
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from thinwire.graphs.live.counters import Counters
from thinwire.graphs.live.hellos import codec_of
from thinwire.graphs.live.journal import Journal, Kept, Then
from thinwire.graphs.live.stores import Received
from thinwire.graphs.live.stream_journal import StreamJournal
from thinwire.graphs.live.streams import StreamPlan, StreamStages
from thinwire.graphs.live.worker import Worker
from thinwire.graphs.runtime.graph import require_recognizer
from thinwire.graphs.runtime.readers import Readers
from thinwire.graphs.runtime.recognition import recognize_tw, recognize_utterance
from thinwire.stages.errors import OutputError, StageError, ThinwireError
from thinwire.stages.messages import (
    Block,
    DecodedResult,
    End,
    EndOfStream,
    Result,
    Start,
    result_id,
)
from thinwire.transports.datagram.utterance import Utterance
from thinwire.transports.endpoints import TICK_S, ServerLoop
from thinwire.transports.limits import Limits
from thinwire.transports.session.wire import Hello

if TYPE_CHECKING:
    from thinwire.graphs.live.protocols.base import LinkProtocol

logger = logging.getLogger(__name__)

_LATE_PART = "part of utterance %s from %s came after its result; if the link is slow, raise --wait"


class Sender(NamedTuple):
    """Who is speaking."""

    url: str
    """Where the service listens to it."""
    name: str
    """What results and logs call it. Two senders may have one name."""
    address: Hashable
    """What its protocol tells it from others by."""


class Answer(NamedTuple):
    """The results of a whole utterance, or why it has none."""

    results: list[DecodedResult]
    refusal: str = ""


@dataclass(eq=False)
class _Job:
    """A whole utterance, until it is recognised."""

    received: Received
    kept: Kept | None
    answer: Callable[[Answer], None] | None
    queued_at: float = field(default_factory=time.monotonic)


class Service:
    """Recognises the speech of any number of senders, on any number of links."""

    def __init__(self, readers: Readers, limits: Limits, journal: Journal | None = None) -> None:
        self.readers, self.limits, self.plan = readers, limits, readers.for_audio()
        require_recognizer(self.plan)
        self._stream_plan_of = cache(StreamPlan)
        self._stream_plan_of(self.plan)  # A graph that cannot be cut is refused now.
        self.journal = journal or Journal()
        self.counters = Counters()
        self.worker = Worker()
        self._jobs: dict[_Job, None] = {}
        self._earlier: dict[str, list[Received]] = {}

    def warm_up(self) -> None:
        """Load the default graph's compiled code now, so that its first sender does not wait."""
        noise = np.random.default_rng(0).normal(0, 0.1, 12_000).astype(np.float32)
        noise[:4000] *= 0.001
        noise[8000:] *= 0.001
        with suppress(StageError):  # If speech fails in the same way, its sender is told.
            self.plan.pipeline().push(Start(), Block(noise), End(1.5), EndOfStream())

    @contextmanager
    def listening(self, *protocols: "LinkProtocol") -> Iterator[ServerLoop]:
        """Open each protocol's carrier, and give the loop that serves them all."""
        with ExitStack() as stack:
            servers = {each.carrier: stack.enter_context(each.serving(self)) for each in protocols}
            worker, journal = self.worker, self.journal
            with closing(worker), closing(journal):
                loop = ServerLoop(servers, {worker.waker: worker.collect, journal: journal.collect})
                try:
                    yield loop
                    self._drain(loop)
                except SystemExit:  # This is a second signal, which leaves no time to finish.
                    if self._jobs:
                        logger.warning("%s", self._unfinished())
                    raise
                finally:
                    for job in self._jobs:
                        self._answer(job, Answer([], f"the server stopped{self._prospect()}"))
                    loop.flush()
                journal.finish()
                loop.flush()

    def raise_any(self) -> None:
        """After `listening`, raise an error if any utterance or result was left undone."""
        if self.journal.error:
            if self._jobs:
                logger.warning("%s", self._unfinished())
            raise self.journal.error
        if self._jobs:
            raise OutputError(self._unfinished())

    def stream_plan_for(self, hello: Hello) -> StreamPlan:
        """The graph that comes nearest to reading a handset's codec."""
        return self._stream_plan_of(self.readers.for_known(codec_of(hello)))

    def open_stream(self, sender: Sender, hello: Hello) -> StreamStages:
        """The stages for a new stream, or `LinkError` if the graph cannot read it."""
        shared = self.stream_plan_for(hello)
        stages = StreamStages(shared, hello, self.limits.utterance_s, self.counters)
        if self.journal.in_use:
            blank = Received(hello.stream_id, sender.url, sender.name, b"")
            stages.journal = StreamJournal(self.journal, blank, stages.as_tw, self.take)
        return stages

    def take_utterance(
        self, sender: Sender, utterance: Utterance, answer: Callable[[Answer], None] | None
    ) -> None:
        """Keep an utterance and queue it. `answer` is called once, unless this is a revision."""
        facts = utterance.lost, utterance.doubts, utterance.revision, utterance.datagrams
        job = _Job(Received(utterance.id, sender.url, sender.name, b"", *facts), None, answer)
        if self.journal.store:
            try:
                job.received = replace(job.received, bits=utterance.as_tw())
                job.kept = self.journal.keep(job.received)
            except ThinwireError as error:
                job.kept = self.journal.cannot_keep(error)
        if not utterance.revision:
            self.counters.frames += len(utterance.codes)
            self.counters.erased_frames += int((utterance.codes[:, 0] < 0).sum())
        if self._is_left_out(job.received):
            return
        if utterance.end_s - utterance.start_s > self.limits.utterance_s:
            self._refuse(job, f"it is over {self.limits.utterance_s:g} s long")
        elif not self.worker.has_room_for(turn := self.turn_of(sender), self.limits.handsets):
            self._refuse(job, "the server's queue is full")
        else:
            self._submit(turn, job, partial(recognize_utterance, self.readers, utterance))

    def take(self, received: Received, when_kept: Then | None = None) -> None:
        """Keep an utterance's bits, and queue it however long the queue is.

        `when_kept` is told when the bits are on disk, which is the time to acknowledge them.
        """
        job = _Job(received, self.journal.keep(received, when_kept), None)
        if not self._is_left_out(received):
            recognize = partial(recognize_tw, self.readers, received.bits, received.id)
            self._submit(received.sender, job, recognize)

    def turn_of(self, sender: Sender) -> Hashable:
        """Senders with the same value share one turn on the worker. A subclass may replace this."""
        return sender

    def results_of(
        self, received: Received, recognize: Callable[[], Sequence[Result]]
    ) -> Sequence[Result]:
        """Recognise a whole utterance. A subclass may replace this, which runs on the worker."""
        return recognize()

    def remember(self, received: Received) -> None:
        """Note an earlier process's utterance, so that its copies and late parts are not new."""
        self._earlier.setdefault(received.sender, []).append(received)

    def recall(self, sender: str) -> list[Received]:
        """What `remember` was given for a sender. Each utterance is handed over once."""
        return self._earlier.pop(sender, [])

    def _is_left_out(self, received: Received) -> bool:
        self.counters.revisions += received.revision > 0
        if left_out := received.revision > 0 and not self.journal.revises:
            logger.warning(_LATE_PART, received.id, received.sender)
        return left_out

    def _submit(self, turn: Hashable, job: _Job, recognize: Callable[[], Sequence[Result]]) -> None:
        def work() -> Sequence[Result]:
            self.journal.wait_until_kept(job.kept)
            return self.results_of(job.received, recognize)

        self._jobs[job] = None
        self.worker.submit(turn, work, partial(self._record, job))

    def _record(self, job: _Job, outcome: Future[Sequence[Result]]) -> None:
        del self._jobs[job]
        if error := outcome.exception():
            self._refuse(job, str(error))
            return
        own = job.received
        results = [
            DecodedResult.of(result, own.lost, own.sender, result_id(own.id, index), own.doubts)
            for index, result in enumerate(outcome.result())
        ]
        self.journal.record(own, job.kept, results, partial(self._note_written, job, results))

    def _note_written(self, job: _Job, results: list[DecodedResult], failure: str) -> None:
        self.counters.refused_utterances += bool(failure)
        self.counters.note_answer(time.monotonic() - job.queued_at)
        self._answer(job, Answer([], failure) if failure else Answer(results))

    def _refuse(self, job: _Job, why: str) -> None:
        self.counters.refused_utterances += 1
        logger.warning("dropped an utterance from %s: %s", job.received.sender, why)
        self.journal.give_up(job.received, why)
        self._answer(job, Answer([], why))

    def _answer(self, job: _Job, answer: Answer) -> None:
        if job.answer and not job.received.revision:
            job.answer(answer)

    def _drain(self, loop: ServerLoop) -> None:
        """Go on until nothing is owed, unless nothing more can be recognised or written."""
        left, give_up_at = -1, 0.0
        while (self._jobs and not self.journal.error) or self.journal.busy:
            if len(self._jobs) != left:
                left, give_up_at = len(self._jobs), time.monotonic() + self.limits.drain_s
            if time.monotonic() >= give_up_at:
                return
            loop.poll(TICK_S)

    def _unfinished(self) -> str:
        count = len(self._jobs)
        return (
            f"stopped with {count:,} utterance{'s' * (count > 1)} not recognised{self._prospect()}"
        )

    def _prospect(self) -> str:
        return (
            "; it will go on with what it kept when it starts again" if self.journal.store else ""
        )
