"""A session whose stream is recognised: when its stages run, and what its handset is told.

Messages wait in a backlog until it is worth running the stages. Each turn takes some of them
through the stages, at most to the end of an utterance, and sends the results. A slow graph's turn
ends by giving the frames to the worker, and the results are sent on a later turn. If the server has
a journal, they are held until that has written them.
"""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial

from thinwire.graphs.live.service import Sender, Service
from thinwire.stages.errors import LinkError
from thinwire.stages.messages import End, EndOfStream, Message, Packet, Result
from thinwire.transports.carriers.base import Peer
from thinwire.transports.session.server import Server, Session
from thinwire.transports.session.states import Event, State
from thinwire.transports.session.wire import (
    Answered,
    Goodbye,
    Hello,
    Welcome,
    WireMessage,
    held_bytes,
)

# Stages are far cheaper on many frames at once, and nobody waits for an answer in mid-utterance.
_BATCH_PACKETS = 12
_BATCH_S = 2.0
# This much is one turn's work, after which other handsets get theirs.
_TURN_MESSAGES = 32
_TURN_SPEECH_S = 3.0
_MAX_HELD_BYTES = 1 << 20
_MAX_HELD_BYTES_IF_SLOW = 1 << 24
_TIMED_OUT = End()
"""Stands in for an `End` that never came, and is told from real ones by identity."""


class _Backlog:
    """The messages that wait for a turn."""

    def __init__(self) -> None:
        self._messages: deque[Message] = deque()
        self.size_bytes = 0
        self.last_taken: Message | None = None
        self.ends_came_at: deque[float] = deque()
        """When each `End` that has not been answered was read."""

    def __len__(self) -> int:
        return len(self._messages)

    def add(self, messages: Sequence[Message], now: float) -> None:
        self._messages += messages
        for message in messages:
            self.size_bytes += held_bytes(message)
            if isinstance(message, End) and message is not _TIMED_OUT:
                self.ends_came_at.append(now)

    def take(self) -> Message:
        self.last_taken = message = self._messages.popleft()
        self.size_bytes -= held_bytes(message)
        return message


class RecognizerSession(Session):
    """One handset's stream. Half an utterance gets no answer, as its handset will send it again."""

    def __init__(
        self,
        service: Service,
        identify: Callable[[Peer], Sender],
        server: Server,
        peer: Peer,
        hello: Hello,
    ) -> None:
        super().__init__(server, peer, hello)
        self._service, self._sender = service, identify(peer)
        self._stages = service.open_stream(self._sender, hello)
        self._backlog = _Backlog()
        self._job: Future[list[Message]] | None = None
        self._replies: list[WireMessage] = []
        self._writes_left, self._failure = 0, ""
        self.welcome(self._stages.format, Welcome(wants_clock=self._stages.wants_clock))

    def take(self, messages: Sequence[Message]) -> None:
        """Hold packets until there are enough of them, or until someone waits."""
        if not messages:
            return
        now, backlog = self.server.clock(), self._backlog
        backlog.add(messages, now)
        self.advance(Event.MESSAGES_CAME)
        if backlog.size_bytes > _MAX_HELD_BYTES_IF_SLOW:
            raise LinkError("the handset is too far ahead of the server; send with --realtime")
        # Waiting for a slow graph to make room would stop the reading of every other handset.
        if backlog.size_bytes > _MAX_HELD_BYTES and not self._stages.slow:
            self.advance(Event.BACKLOG_FILLED)
        urgent = self.hello.partials or not all(isinstance(each, Packet) for each in messages)
        self.wake_at(now if urgent or len(backlog) >= _BATCH_PACKETS else now + _BATCH_S)

    def time_out(self) -> None:
        packets = self.hello.description["kind"] == "packets"
        if packets and self.validator and self.validator.in_utterance:
            # This did not come over the link, so a subclass that simulates one must not see it.
            RecognizerSession.take(self, [_TIMED_OUT])

    def work(self) -> None:
        """Take a turn, and ask for another if messages are left."""
        backlog = self._backlog
        if self.state in (State.WORKING, State.FULL):
            self._take_turn()
        elif self._job and self._job.done():
            job, self._job = self._job, None
            self.advance(Event.JOB_DONE)
            self._answer(job.result())
        elif self.state is State.RECORDING and not self._writes_left:
            self.advance(Event.RECORDED)
            self._send_replies()
        if self.state is State.FULL and backlog.size_bytes <= _MAX_HELD_BYTES:
            self.advance(Event.BACKLOG_HAS_ROOM)
        if self.state is State.WORKING and backlog:
            self.wake_at(0)
        elif self.state is State.WORKING:
            ended = isinstance(backlog.last_taken, End)
            self.advance(Event.ALL_ANSWERED if ended else Event.CAUGHT_UP)

    def close(self, goodbye: Goodbye | None) -> None:
        super().close(goodbye)
        if self._job:
            self._job.cancel()
        if self._stages.journal:
            self._stages.journal.close()

    def _take_turn(self) -> None:
        stages, slow = self._stages, self._stages.slow
        ended = self._decode_some()
        # A slow graph waits for a whole utterance, so that each queues for the worker only once.
        if slow and not (ended or self.hello.partials or stages.has_whole_utterance):
            return
        frames = stages.take_frames(timed_out=self._backlog.last_taken is _TIMED_OUT)
        if slow and frames:
            job = partial(stages.recognize, frames)
            self._job = self._service.worker.submit(self._sender, job, lambda _: self.wake_at(0))
            self.advance(Event.JOB_SUBMITTED)
        else:
            self._answer(stages.recognize(frames))

    def _decode_some(self) -> bool:
        """Decode one turn's messages, and say whether the last ends an utterance or the stream."""
        speech_s = 0.0
        # They go in one at a time, because a single packet can stand for a long gap.
        for _ in range(min(len(self._backlog), _TURN_MESSAGES)):
            message = self._backlog.take()
            speech_s += self._stages.decode(message)
            if message is _TIMED_OUT:
                # If the rest comes after all, the old stages would drop it as late.
                self._stages.restart_decoder()
            if isinstance(message, (End, EndOfStream)):
                return True
            if speech_s >= _TURN_SPEECH_S:
                break
        return False

    def _answer(self, output: Sequence[Message]) -> None:
        journal = self._stages.journal
        for message in output:
            if not isinstance(message, Result):
                continue
            if (
                (not journal or journal.note_result(message))
                if message.final
                else self.hello.partials
            ):
                self._replies.append(message)
        # The journal may call back before `record` has said how often it will.
        count = journal.record(self._note_write) if journal else 0
        self._writes_left += count
        if self._writes_left:
            self.advance(Event.RECORDING_BEGAN)
        else:
            self._send_replies()

    def _note_write(self, failure: str) -> None:
        self._writes_left -= 1
        self._failure = self._failure or failure
        self.wake_at(0)

    def _send_replies(self) -> None:
        if self._failure:
            raise LinkError(self._failure)
        self.reply(*self._replies)
        self._replies, last = [], self._backlog.last_taken
        if isinstance(last, EndOfStream):
            self.reply(last)
            self.advance(Event.STREAM_ENDED)
        elif isinstance(last, End) and last is not _TIMED_OUT:
            self.reply(Answered())
            waited_s = self.server.clock() - self._backlog.ends_came_at.popleft()
            self._service.counters.note_answer(waited_s)
