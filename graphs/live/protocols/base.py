"""What every protocol offers, so that nothing above it needs to know which one a link has."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import ClassVar

from thinwire.graphs.live.counters import Counters, Reading
from thinwire.graphs.live.inlets import LinkInlet
from thinwire.graphs.live.service import Service
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.plan import Plan
from thinwire.transports.carriers.base import Carrier
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.endpoints import ServerState, Uplink


class Outlet(ABC):
    """The sending end of a link, for one input after another."""

    cut: str
    """The id of the stage whose output is sent."""

    @abstractmethod
    def sending(self, opened: Input) -> AbstractContextManager[Uplink]:
        """What takes this input's stream, and gives its results."""

    def sent_one_way(self) -> tuple[int, int] | None:
        """If no results can come back, the datagrams and bytes that the last input took."""
        return None

    def close(self) -> None:  # noqa: B027 (most outlets hold nothing between inputs)
        """Hang up."""


class LinkProtocol(ABC):
    """One link's protocol. A process uses it in one role: to serve, to send, or as an inlet."""

    takes_settings: ClassVar[bool]
    """Whether `LinkSettings` have any effect on it."""
    returns_all_results: ClassVar[bool]
    """Whether a handset is sure to get its results in full, with partial ones if it asks."""

    def __init__(self, carrier: Carrier, settings: LinkSettings, wait_s: float) -> None:
        """`wait_s` is the silence after which a receiver closes an utterance."""
        self.carrier, self.settings, self.wait_s = carrier, settings, wait_s

    @abstractmethod
    def serving(self, service: Service) -> AbstractContextManager[ServerState]:
        """Listen, and give the server that delivers what senders say to the service."""

    @abstractmethod
    def readings(self, counters: Counters) -> Iterator[Reading]:
        """Its own figures for the page of counters, while it serves."""

    def summary(self) -> str:
        """What to tell the user when serving ends, if anything."""
        return ""

    @abstractmethod
    def handset_outlet(self, plan: Plan, timeout_s: float, partials: bool) -> Outlet:
        """Sends a handset's speech to a server, and waits for the results."""

    @abstractmethod
    def part_outlet(self, plan: Plan, cut: str, timeout_s: float) -> Outlet:
        """Sends the output of the stage `cut` to the next process of a run. Nothing comes back."""

    @abstractmethod
    def part_inlet(self, plan: Plan, cut: str, stop: threading.Event) -> LinkInlet:
        """Receives what the process before sends through `part_outlet`."""
