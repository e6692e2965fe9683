"""The live service as a station runs it, with the store as its journal.

The store is also the queue that outlasts a crash: an entry is marked until its bits have their
text. At its start, and now and then while it is idle, the station takes up every marked entry. That
covers a restart, a disk that was full for a while, and a queue that was too long.
"""

import logging
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future

from thinwire.graphs.live.journal import Journal
from thinwire.graphs.live.service import Answer, Sender, Service
from thinwire.graphs.live.stores import Received
from thinwire.graphs.live.stream_journal import StreamJournal
from thinwire.graphs.live.streams import StreamStages
from thinwire.stages.errors import LinkError
from thinwire.stages.messages import Result
from thinwire.station.keeper import Keeper
from thinwire.station.recognition import Recognizer
from thinwire.station.store import Store, takes_replies
from thinwire.station.streams import StationStream
from thinwire.transports.datagram.utterance import Utterance
from thinwire.transports.endpoints import TICK_S, ServerLoop
from thinwire.transports.limits import Limits
from thinwire.transports.session.wire import Hello

logger = logging.getLogger(__name__)

_LIMITS = Limits(utterance_s=90.0)
"""It is above the longest utterance that datagrams can carry, so none of those is refused."""
_LOOK_FOR_WORK_S = 30.0
_SHUT_OUT = "the station has shut this sender out"


class StationService(Service):
    """Keeps what every link brings in one store, and recognises it."""

    def __init__(self, store: Store, recognizer: Recognizer) -> None:
        self.store, self.keeper = store, Keeper(store, recognizer.readers)
        super().__init__(recognizer.readers, _LIMITS, Journal(store=self.keeper))
        self._recognizer = recognizer
        self._unreadable: set[str] = set()
        """The entries that the recogniser failed on. Only a restart tries them again."""
        for received in self.keeper.recent_datagrams():
            self.remember(received)

    def warm_up(self) -> None:
        """Load Whisper on the worker, so that the links are read and bits are kept meanwhile."""
        self.worker.submit(self, self._recognizer.load, _warn_of_failure)

    def run(self, loop: ServerLoop, stop: threading.Event) -> None:
        """Serve until `stop` is set, and then until what is under way has finished."""
        self._take_up_unrecognized()
        look_at = time.monotonic() + _LOOK_FOR_WORK_S
        while not stop.is_set():
            loop.poll(TICK_S)
            if time.monotonic() >= look_at and not (len(self.worker) or self.journal.busy):
                self._take_up_unrecognized()
                look_at = time.monotonic() + _LOOK_FOR_WORK_S
        loop.run(stop)

    def open_stream(self, sender: Sender, hello: Hello) -> StreamStages:
        if self.store.is_shut_out(sender_id := _id_of(sender.name)):
            raise LinkError(_SHUT_OUT)
        shared = self.stream_plan_for(hello)
        stages = StationStream(shared, hello, self.limits.utterance_s, self.counters, self._read)
        blank = Received(hello.stream_id, sender.url, sender_id, b"")
        stages.journal = StreamJournal(self.journal, blank, stages.as_tw, self.take)
        return stages

    def take_utterance(
        self, sender: Sender, utterance: Utterance, answer: Callable[[Answer], None] | None
    ) -> None:
        sender = sender._replace(name=_id_of(sender.name))
        if not self.store.is_shut_out(sender.name):
            super().take_utterance(sender, utterance, answer)
        elif answer and not utterance.revision:
            logger.warning("dropped an utterance from %s: it is shut out", sender.name)
            answer(Answer([], _SHUT_OUT))

    def recall(self, sender: str) -> list[Received]:
        return super().recall(_id_of(sender))

    def turn_of(self, sender: Sender) -> Hashable:
        return sender.name

    def results_of(
        self, received: Received, recognize: Callable[[], Sequence[Result]]
    ) -> list[Result]:
        """The text always comes from the stored bits, so it is the same after a restart."""
        try:
            return [self._read(received.bits, received.doubts)]
        except Exception:
            self._unreadable.add(received.id)
            raise

    def _read(self, bits: bytes, doubts: Sequence[str]) -> Result:
        return self._recognizer.read(bits, self.store.jargon(), doubts)

    def _take_up_unrecognized(self) -> None:
        for entry in self.store.unrecognized():
            if entry.identity not in self._unreadable:
                self.take(self.keeper.stored(entry))


def _id_of(name: str) -> str:
    """A carrier's name for a sender must not pass for an id of confirmed delivery."""
    return f"#{name}" if takes_replies(name) or not name else name


def _warn_of_failure(job: Future[None]) -> None:
    if error := job.exception():
        logger.warning("messages will be kept, but dictation does not work: %s", error)
