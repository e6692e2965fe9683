"""The handset's side of a link: an input goes out, and results come back."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace

from thinwire.graphs.live.cuts import given_on_command_line
from thinwire.graphs.live.feed import Feed, in_real_time
from thinwire.graphs.live.hellos import hello_for
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import StageError
from thinwire.stages.messages import Result
from thinwire.transports.carriers import carrier_for
from thinwire.transports.datagram.client import DatagramClient
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.endpoints import TICK_S, DatagramUplink, Remote, Uplink
from thinwire.transports.session.client import Client

logger = logging.getLogger(__name__)


@dataclass
class Handset:
    """Sends inputs to a server, each as a stream of its own. `stop` cuts all waiting short."""

    plan: Plan
    remote: Remote
    stop: threading.Event = field(default_factory=threading.Event)
    realtime: bool = False
    partials: bool = False
    client_type: Callable[..., Client] = Client

    def __post_init__(self) -> None:
        self._cut, link_end = self.plan.cuts
        for option in given_on_command_line(self.plan, self.plan.between(link_end)):
            logger.warning("%s does nothing here, as the server runs that stage", option)

    def recognize(self, opened: Input) -> Iterator[Result]:
        """The input's results, as they come."""
        hello = replace(hello_for(self.plan, opened.source, self._cut), partials=self.partials)
        client = self.client_type(hello, opened.name, self.remote.url, self.remote.timeout_s)
        with closing(Uplink(self.remote, client)) as uplink:
            yield from self._stream(opened, uplink)

    def _stream(self, opened: Input, uplink: Uplink | DatagramUplink) -> Iterator[Result]:
        pipeline, client = opened.pipeline(self.plan, self._cut), uplink.client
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


@dataclass
class DatagramHandset(Handset):
    """Sends the codes of its inputs as datagrams. They share one carrier, and so one pace."""

    settings: LinkSettings = field(default_factory=LinkSettings)

    def __post_init__(self) -> None:
        self._cut = self.plan.encoder
        for option in given_on_command_line(self.plan, self.plan.between(self._cut)):
            logger.warning("%s does nothing here, as this link carries the codes", option)
        self.uplink = datagram_uplink(self.plan, self.remote, self.settings)

    def recognize(self, opened: Input) -> Iterator[Result]:
        self.uplink.client.begin(opened.name)
        return self._stream(opened, self.uplink)

    def close(self) -> None:
        """Hang up."""
        self.uplink.close()


def datagram_uplink(plan: Plan, remote: Remote, settings: LinkSettings) -> DatagramUplink:
    """An open link for the codes of this plan."""
    carrier = carrier_for(remote.url, remote.security)
    client = DatagramClient(plan.codec, plan.bit_rate, carrier, settings, remote.timeout_s)
    return DatagramUplink(carrier, client, remote.timeout_s)
