"""The listening end of `thinwire run`: a server whose one stream is read like any other input."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import NamedTuple, Protocol

from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import ThinwireError
from thinwire.stages.messages import EndOfStream, Message
from thinwire.transports.carriers.base import Carrier
from thinwire.transports.endpoints import TICK_S, ServerLoop, ServerState


class Inlet(Protocol):
    """Where a thread's messages come from."""

    def take(self, timeout_s: float) -> list[Message]: ...


class Stream(NamedTuple):
    """The plan at a stream's bit rate, and where the stream enters it."""

    plan: Plan
    opened: Input


class LinkInlet(ABC):
    """An inlet on a link. Each protocol's subclass adds what arrives to `messages`."""

    def __init__(self, carrier: Carrier, server: ServerState, stop: threading.Event) -> None:
        self.carrier, self.loop, self._stop = carrier, ServerLoop({carrier: server}), stop
        self.messages: list[Message] = []

    @contextmanager
    def accepting(self, announce: Callable[[str], None]) -> Iterator[Stream | None]:
        """Wait for a stream, unless `stop` is set first, and tell its sender how the run ended."""
        self.carrier.listen()
        with closing(self.carrier):
            announce(self.carrier.url)
            while (stream := self.stream()) is None and not self._stop.is_set():
                self.loop.poll(TICK_S)
            if stream is None:
                yield None
                return
            try:
                with on_failure(self.tell_sender):
                    yield stream
                self.tell_sender(None)
            finally:
                self.loop.flush()

    def take(self, timeout_s: float) -> list[Message]:
        """What has arrived. A failure is raised after all that came before it."""
        if not self.messages:
            self.raise_if_broken()
        stopping = self._stop.is_set()
        self.loop.poll(timeout_s)
        if stopping and not is_last(self.messages):
            self.cut_short()
        messages = self.messages.copy()
        self.messages.clear()
        return messages

    @abstractmethod
    def stream(self) -> Stream | None:
        """The stream, if one has begun."""

    @abstractmethod
    def cut_short(self) -> None:
        """Add the messages that end the stream in good order."""

    def raise_if_broken(self) -> None:  # noqa: B027 (a link with no connection cannot break)
        """Raise `LinkError` if the sender has gone."""

    def tell_sender(self, failure: str | None) -> None:  # noqa: B027 (it may be one-way)
        """Say that the run has ended, and why if it failed."""


@contextmanager
def on_failure(tell: Callable[[str], None]) -> Iterator[None]:
    """Tell the neighbouring process why the run failed."""
    try:
        yield
    except BaseException as error:
        tell(str(error) if isinstance(error, ThinwireError) else "the run was broken off")
        raise


def is_last(messages: Sequence[Message]) -> bool:
    """Whether these messages end their stream."""
    return bool(messages) and isinstance(messages[-1], EndOfStream)
