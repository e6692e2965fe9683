"""One link does the same damage in process and as a relay."""

import socket

from tests.support.network import ANY_UDP_PORT, PATIENCE_S, running, toy_plan
from thinwire.graphs.live.relay import Relay
from thinwire.graphs.runtime.link import DATAGRAMS, Link
from thinwire.stages.messages import EndOfStream, Packet
from thinwire.transports.endpoints import Remote


def test_a_relay_damages_datagrams_as_the_link_does_in_process():
    damage = {"loss": 0.3, "ber": 0.01, "duplicate": 0.2, "seed": 5}
    plan = toy_plan({f"channel.{name}": value for name, value in damage.items()})
    sent = [bytes([number]) * 12 for number in range(40)]
    link = Link(plan, plan.between(*plan.cuts), DATAGRAMS, 0)
    arrived = link.push([*map(Packet, sent), EndOfStream()])
    expected = [message.data for message in arrived if isinstance(message, Packet)]
    assert set(expected) - set(sent) and set(expected) & set(sent)

    reports = []
    with (
        socket.socket(type=socket.SOCK_DGRAM) as server,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        server.bind(("127.0.0.1", 0))
        server.settimeout(PATIENCE_S)
        relay = Relay(plan, Remote(f"udp://127.0.0.1:{server.getsockname()[1]}"), reports.append)
        with running(relay, ANY_UDP_PORT) as channel:
            for data in sent:
                sender.sendto(data, ("127.0.0.1", int(channel.url.rpartition(":")[2])))
            assert [server.recv(100) for _ in expected] == expected
    assert reports == [link.report()]
