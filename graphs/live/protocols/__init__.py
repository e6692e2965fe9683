"""Each protocol's way of joining a carrier to a graph, and choosing one for a URL."""

from thinwire.graphs.live.protocols.base import LinkProtocol
from thinwire.graphs.live.protocols.datagram import DatagramProtocol
from thinwire.graphs.live.protocols.session import SessionProtocol
from thinwire.transports.carriers import carrier_for
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.security import Security


def protocol_for(
    url: str, security: Security, settings: LinkSettings | None = None, wait_s: float | None = None
) -> LinkProtocol:
    """The protocol for this URL, on a carrier that is not yet open."""
    carrier = carrier_for(url, security)
    protocol = SessionProtocol if carrier.reliable else DatagramProtocol
    return protocol(carrier, settings or LinkSettings(), wait_s or carrier.wait_s)
