"""Noticing that a pipe stays open but gives nothing, as when a radio's squelch closes."""

import queue
import threading
from collections.abc import Iterator

from thinwire.stages.io.byte_stream import POLL_S, ByteStream
from thinwire.stages.messages import Array

_STALL_S = 0.6
_LONGEST_BUFFER_S = 1.4


def mark_stalls(stream: ByteStream, blocks: Iterator[Array], rate_hz: float) -> Iterator[Array]:
    """The same blocks, with an empty one wherever the pipe stalls."""
    if stream.is_file or not stream.options.end_at_stalls:
        yield from blocks
        return
    answer: queue.SimpleQueue[Array | Exception | None] = queue.SimpleQueue()

    def read() -> None:
        try:
            answer.put(next(filter(len, blocks), None))
        except Exception as error:
            answer.put(error)

    last: Array | None = None
    while True:
        reader = threading.Thread(target=read, daemon=True)
        reader.start()
        while last is not None and answer.empty():
            # A writer that buffers its output is quiet for as long as each buffer lasts.
            if stream.quiet_s >= _STALL_S + min(len(last) / rate_hz, _LONGEST_BUFFER_S):
                yield last[:0]
                break
            reader.join(POLL_S / 2)
        if isinstance(outcome := answer.get(), Exception):
            raise outcome
        if outcome is None:
            return
        yield (last := outcome)
