"""Reading an input on a thread, so that a quiet microphone or pipe holds up nothing else."""

import threading
import time
from collections.abc import Iterable, Iterator

from thinwire.stages.messages import Block, End, EndOfStream, Message, Packet, Start
from thinwire.transports.queues import BoundedQueue, BrokenOff
from thinwire.transports.waiting import Waker

_REALTIME_BLOCK_S = 0.02


class Feed:
    """An input's messages as they come. However it stops, the stream ends in good order."""

    def __init__(self, messages: Iterable[Message], rate_hz: float) -> None:
        self.ended = False
        self._rate_hz = rate_hz
        self._queue = BoundedQueue(max_bursts=4)
        self._error: Exception | None = None
        self._time_s, self._in_utterance = 0.0, False
        self.waker = Waker()
        """Ends a wait when there may be something to take."""
        threading.Thread(target=self._read, args=(messages,), daemon=True).start()

    def take(self, timeout_s: float) -> list[Message]:
        """What has been read."""
        self.waker.clear()
        try:
            messages = self._queue.take(timeout_s)
        except BrokenOff:
            self.ended = True
            return [End(self._time_s), EndOfStream()] if self._in_utterance else [EndOfStream()]
        for message in messages:
            self._follow(message)
        if messages:  # The input's end may have come with them, and its wake-up was cleared.
            self.waker.wake()
        return messages

    def raise_any(self) -> None:
        """Raise the error that ended the reading, once all before it has been dealt with."""
        if self._error:
            raise self._error

    def close(self) -> None:
        """Stop reading."""
        self._queue.close()
        self.waker.close()

    def _follow(self, message: Message) -> None:
        self._in_utterance = not isinstance(message, End)
        if isinstance(message, Block):
            self._time_s += len(message.data) / self._rate_hz
        elif isinstance(message, Start | Packet):
            self._time_s = message.time_s

    def _read(self, messages: Iterable[Message]) -> None:
        try:
            for message in messages:
                if not isinstance(message, EndOfStream):  # An error may yet follow it.
                    self._queue.put([message])
                    self.waker.wake()
        except BrokenOff:
            pass
        except Exception as error:
            self._error = error
        finally:
            self._queue.close()
            self.waker.wake()


def in_real_time(
    messages: Iterable[Message], rate_hz: float, stop: threading.Event
) -> Iterator[Message]:
    """The same stream, no faster than it was spoken, until `stop` is set."""
    began, time_s = time.monotonic(), 0.0
    rows = max(round(_REALTIME_BLOCK_S * rate_hz), 1)
    for whole in messages:
        pieces: Iterable[Message] = [whole]
        if isinstance(whole, Block):
            pieces = (whole.rows(n, n + rows) for n in range(0, len(whole.data), rows))
        for piece in pieces:
            if isinstance(piece, Block):
                time_s += len(piece.data) / rate_hz
            elif isinstance(piece, Start | Packet):
                time_s = piece.time_s
            if stop.wait(max(began + time_s - time.monotonic(), 0)):
                return
            yield piece
