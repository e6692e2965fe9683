"""The handset's side of a link: an input goes out, and results come back."""

import threading
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field

from thinwire.graphs.live.feed import Feed, in_real_time
from thinwire.graphs.live.protocols import protocol_for
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import StageError
from thinwire.stages.messages import Result
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.endpoints import TICK_S, Remote, Uplink


@dataclass
class Handset:
    """Sends inputs to a server over any link. `stop` cuts all waiting short."""

    plan: Plan
    remote: Remote
    stop: threading.Event = field(default_factory=threading.Event)
    realtime: bool = False
    partials: bool = False
    settings: LinkSettings | None = None

    def __post_init__(self) -> None:
        protocol = protocol_for(self.remote.url, self.remote.security, self.settings)
        self.outlet = protocol.handset_outlet(self.plan, self.remote.timeout_s, self.partials)

    def recognize(self, opened: Input) -> Iterator[Result]:
        """The input's results, as they come."""
        with self.outlet.sending(opened) as uplink:
            yield from self._stream(opened, uplink)

    def close(self) -> None:
        """Hang up."""
        self.outlet.close()

    def _stream(self, opened: Input, uplink: Uplink) -> Iterator[Result]:
        pipeline, client = opened.pipeline(self.plan, self.outlet.cut), uplink.client
        while not client.opened:
            if self.stop.is_set():
                return
            yield from uplink.poll(TICK_S)
        with closing(self._feed(opened)) as feed:
            while not client.finished:
                try:
                    if uplink.has_room and not feed.ended and (messages := feed.take(0)):
                        uplink.send(pipeline.push(*messages))
                except StageError:
                    while client.unanswered:  # What came before the fault still counts.
                        yield from uplink.poll(TICK_S)
                    raise
                reading = uplink.has_room and not feed.ended
                yield from uplink.poll(TICK_S, *([feed.waker] if reading else []))
            feed.raise_any()

    def _feed(self, opened: Input) -> Feed:
        rate_hz = self.plan.format_of(opened.after, opened.source).rate_hz
        if self.realtime:
            return Feed(in_real_time(opened.messages, rate_hz, self.stop), rate_hz)
        return Feed(opened.messages, rate_hz)
