"""The handset's side of a link: an input goes out, and results come back."""

import logging
import threading
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import zmq

from thinwire.graphs.live.feed import Feed, in_real_time
from thinwire.graphs.live.roles import Roles
from thinwire.graphs.live.terms import terms_of
from thinwire.graphs.live.uplink import Server, Uplink
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.plan import TELEPHONE_AUDIO, Plan
from thinwire.stages.errors import StageError
from thinwire.stages.messages import Format, Result
from thinwire.transports.sockets import wait_for
from thinwire.transports.wire import WIRE_VERSION, Hello

logger = logging.getLogger(__name__)

_TICK_S = 0.1


class Handset:
    """Sends inputs to a server, each as a stream of its own. `stop` cuts all waiting short."""

    def __init__(
        self,
        plan: Plan,
        server: Server,
        stop: threading.Event | None = None,
        *,
        realtime: bool = False,
        partials: bool = False,
    ) -> None:
        self._plan, self._roles, self._server = plan, Roles(plan), server
        self._stop = stop or threading.Event()
        self._realtime, self._partials = realtime, partials
        for option in self._roles.given_on_command_line(plan.between(self._roles.link_end)):
            logger.warning("%s does nothing here, as the server runs that stage", option)

    def recognize(self, opened: Input, stream_number: int = 0) -> Iterator[Result]:
        """The input's results, as they come."""
        roles = self._roles
        pipeline = opened.pipeline(self._plan, roles.handset_end, stream_number)
        hello = Hello(
            WIRE_VERSION,
            terms_of(pipeline.output),
            roles.link_claim,
            stream_number,
            self._partials,
            source_rate_to_declare(self._plan, opened.source, roles.handset_end),
        )
        with closing(Uplink(self._server, roles, pipeline.output, hello, opened.name)) as uplink:
            while not uplink.opened:
                if self._stop.is_set():
                    return
                yield from _listen(uplink)
            with closing(self._feed(opened)) as feed:
                while not uplink.finished:
                    reading = uplink.has_room and not feed.ended
                    yield from _listen(uplink, feed if reading else None)
                    try:
                        if reading and (messages := feed.take(0)):
                            uplink.send(pipeline.push(*messages))
                    except StageError:
                        while uplink.unanswered:  # what came before the fault still counts
                            yield from _listen(uplink)
                        raise
                feed.raise_any()

    def _feed(self, opened: Input) -> Feed:
        rate_hz = self._plan.format_of(opened.after, opened.source).rate_hz
        if self._realtime:
            return Feed(in_real_time(opened.messages, rate_hz, self._stop), rate_hz)
        return Feed(opened.messages, rate_hz)


def source_rate_to_declare(plan: Plan, source: Format, cut: str) -> float:
    """After a resampler the recording's own rate is of no concern to the other end."""
    same = terms_of(plan.format_of(cut, source)) == terms_of(plan.format_of(cut))
    return TELEPHONE_AUDIO.rate_hz if same else source.rate_hz


def _listen(uplink: Uplink, feed: Feed | None = None) -> Iterator[Result]:
    interests: list[tuple[Any, int]] = [*uplink.interests()]
    if feed:
        interests.append((feed.fileno(), zmq.POLLIN))
    wait_for(interests, _TICK_S)
    yield from uplink.results()
