"""The recogniser's side of a link that may lose datagrams."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from thinwire.graphs.live.cuts import given_on_command_line
from thinwire.graphs.live.recognizer import Recognizer
from thinwire.graphs.live.worker import Worker
from thinwire.graphs.runtime.load import shipped_codec_for
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.graphs.runtime.recognition import recognize_utterance
from thinwire.stages.codec.identity import Codec
from thinwire.stages.messages import DecodedResult
from thinwire.transports.carriers.base import Carrier
from thinwire.transports.datagram.format import codec_byte, parse
from thinwire.transports.datagram.replies import Kind, Reply
from thinwire.transports.datagram.server import DatagramServer
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.datagram.utterance import Utterance
from thinwire.transports.endpoints import ServerLoop
from thinwire.transports.limits import Limits

logger = logging.getLogger(__name__)


class CodecReader:
    """Tells a `DatagramServer` which datagrams a plan reads."""

    def __init__(self, plan: Plan) -> None:
        self._codec = plan.codec
        self._byte = codec_byte(self._codec)

    def codec_for(self, byte: int) -> Codec | None:
        return self._codec if byte == self._byte else None

    def refusal(self, datagram: bytes) -> str:
        if theirs := parse(datagram, shipped_codec_for):
            return f"the server reads {self._codec.name}, not {theirs.codec.name}"
        return ""


class DatagramRecognizer(CodecReader):
    """Queues utterances for a worker, so that none holds up the datagrams of another."""

    def __init__(self, shared: Recognizer, settings: LinkSettings) -> None:
        super().__init__(shared.plan)
        self._shared, self._settings, self._readers = shared, settings, Readers(shared.plan)
        plan = shared.plan
        for option in given_on_command_line(plan, plan.between(plan.encoder, plan.link_end)):
            logger.warning("%s does nothing here, as this link carries the codes", option)

    @contextmanager
    def listening(self, carrier: Carrier, limits: Limits) -> Iterator[ServerLoop]:
        """Open the carrier, and give what serves senders on it."""
        self._most_queued = limits.handsets
        server = DatagramServer(self, carrier, self._settings, limits, time.monotonic)
        carrier.listen()
        with closing(carrier), closing(Worker()) as self._worker:
            yield ServerLoop({carrier: server}, {self._worker.waker: self._worker.collect})
        if server.unanswered:
            logger.warning("stopped with %d utterances not recognised", len(server.unanswered))

    def take(self, server: DatagramServer, utterance: Utterance) -> None:
        shared, counters = self._shared, self._shared.counters
        name = server.name_of(utterance.sender)
        file = shared.journal.keep(name, utterance.as_tw) if shared.journal else None
        counters.frames += len(utterance.codes)
        counters.erased_frames += int((utterance.codes[:, 0] < 0).sum())
        if utterance.end_s - utterance.start_s > shared.longest_utterance_s:
            self._refuse(server, utterance, f"it is over {shared.longest_utterance_s:g} s long")
        elif len(self._worker) >= self._most_queued:
            self._refuse(server, utterance, "the server's queue is full")
        else:
            finish = partial(self._finish, server, utterance, file, server.clock())
            self._worker.submit(partial(recognize_utterance, self._readers, utterance), finish)

    def _finish(
        self,
        server: DatagramServer,
        utterance: Utterance,
        file: Path | None,
        queued_at: float,
        job: Future[list[DecodedResult]],
    ) -> None:
        if error := job.exception():
            self._refuse(server, utterance, str(error))
            return
        results = job.result()
        if journal := self._shared.journal:
            for result in results:
                journal.show(replace(result, sender=server.name_of(utterance.sender)), file)
        text = " ".join(result.text for result in results if result.words)
        confidence = min(result.confidence for result in results)
        server.answer(utterance, Reply(Kind.RESULT, text, confidence, utterance.lost))
        self._shared.counters.note_answer(server.clock() - queued_at)

    def _refuse(self, server: DatagramServer, utterance: Utterance, why: str) -> None:
        self._shared.counters.refused_utterances += 1
        logger.warning("dropped an utterance from %s: %s", server.name_of(utterance.sender), why)
        server.answer(utterance, Reply(Kind.REFUSAL, why))
