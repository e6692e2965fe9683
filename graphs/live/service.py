"""The one live service, to which every protocol delivers what its senders say.

A protocol turns bytes into speech in one of two forms, and carries the answers back. It decides
nothing else. The service holds the graphs, the limits, the worker, the journal and the counters:

    carrier -> protocol -> service -> journal -> sinks
                  ^-- answers --'

A *stream* comes bit by bit over a connection. It gets stages of its own from `open_stream`, which
run in short turns on the thread that reads the links, unless one of them is slow. A *whole
utterance* comes when a protocol has gathered its datagrams, and goes to `take_utterance`. Whole
utterances and slow stages run on the worker, where senders take turns, whichever link they use.

Every method here is for the thread that reads the links, and none of them waits.
"""

import logging
import time
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from thinwire.graphs.live.counters import Counters
from thinwire.graphs.live.journal import Journal, KeptFile, StreamJournal
from thinwire.graphs.live.streams import StreamPlan, StreamStages
from thinwire.graphs.live.worker import Worker
from thinwire.graphs.runtime.graph import require_recognizer
from thinwire.graphs.runtime.readers import Readers
from thinwire.graphs.runtime.recognition import recognize_utterance
from thinwire.stages.errors import StageError
from thinwire.stages.messages import Block, DecodedResult, End, EndOfStream, Start
from thinwire.transports.datagram.utterance import Utterance
from thinwire.transports.endpoints import ServerLoop
from thinwire.transports.limits import Limits
from thinwire.transports.session.wire import Hello

if TYPE_CHECKING:
    from thinwire.graphs.live.protocols.base import LinkProtocol

logger = logging.getLogger(__name__)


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


class Service:
    """Recognises the speech of any number of senders, on any number of links."""

    def __init__(self, readers: Readers, limits: Limits, journal: Journal | None = None) -> None:
        self.readers, self.limits, self.plan = readers, limits, readers.for_audio()
        require_recognizer(self.plan)
        self.streams = StreamPlan(self.plan)
        self.journal = journal or Journal()
        self.counters = Counters()
        self.worker = Worker()

    def warm_up(self) -> None:
        """Load the compiled code now, so that the first sender does not wait for it."""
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
                yield ServerLoop(
                    servers, {worker.waker: worker.collect, journal.waker: journal.collect}
                )
                journal.finish()

    def open_stream(self, sender: Sender, hello: Hello) -> StreamStages:
        """The stages for a new stream, or `LinkError` if the graph cannot read it."""
        stages = StreamStages(self.streams, hello, self.limits.utterance_s, self.counters)
        if self.journal.in_use:
            stages.journal = StreamJournal(self.journal, sender.url, sender.name, stages.as_tw)
        return stages

    def take_utterance(
        self, sender: Sender, utterance: Utterance, answer: Callable[[Answer], None]
    ) -> None:
        """Keep an utterance and queue it. `answer` is called once, now or later."""
        file = self.journal.keep(sender.name, utterance.as_tw)
        self.counters.frames += len(utterance.codes)
        self.counters.erased_frames += int((utterance.codes[:, 0] < 0).sum())
        if utterance.end_s - utterance.start_s > self.limits.utterance_s:
            answer(self._refusal(sender, f"it is over {self.limits.utterance_s:g} s long"))
        elif len(self.worker) >= self.limits.handsets:
            answer(self._refusal(sender, "the server's queue is full"))
        else:
            job = partial(recognize_utterance, self.readers, utterance)
            finish = partial(self._finish, sender, file, answer, time.monotonic())
            self.worker.submit(sender, job, finish)

    def _finish(
        self,
        sender: Sender,
        file: KeptFile | None,
        answer: Callable[[Answer], None],
        queued_at: float,
        job: Future[list[DecodedResult]],
    ) -> None:
        if error := job.exception():
            answer(self._refusal(sender, str(error)))
            return
        for result in job.result():
            self.journal.record(sender.url, replace(result, sender=sender.name), file)
        answer(Answer(job.result()))
        self.counters.note_answer(time.monotonic() - queued_at)

    def _refusal(self, sender: Sender, why: str) -> Answer:
        self.counters.refused_utterances += 1
        logger.warning("dropped an utterance from %s: %s", sender.name, why)
        return Answer([], why)
