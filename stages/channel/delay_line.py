"""When packets arrive.

A packet first waits until the line is free, and then occupies it for its length over the bit rate.
It arrives a fixed delay later, plus a random jitter, so it may overtake an earlier packet. To be
reordered, a packet is held back until the next one is sent, and arrives just after it.

No clock is read here. Times come with the packets, so a simulation runs as fast as it can.
"""

import math
from itertools import count
from random import Random

from thinwire.stages.channel.delay_queue import DelayQueue
from thinwire.stages.messages import Packet


class DelayLine:
    """Packets in flight. They queue for the line, cross it, and come out in order of arrival."""

    def __init__(
        self, delay_s: float, jitter_s: float, reorder: float, bit_rate: float | None, draw: Random
    ) -> None:
        self._delay_s, self._jitter_s = delay_s, jitter_s
        self._reorder, self._bit_rate, self._random = reorder, bit_rate, draw
        self._free_s = 0.0
        self._in_flight = DelayQueue[tuple[int, Packet, float]]()
        """Each packet with its number in the order of sending, and its delay in seconds."""
        self._overtaken: Packet | None = None
        self._numbers = count()
        self._highest_out = -1
        self.out_of_order = 0
        """The packets that came out after one that was sent later."""
        self.longest_delay_s = 0.0

    def send(self, packet: Packet) -> None:
        """Put a packet on the line at its `time_s`."""
        if self._overtaken is None and self._random.random() < self._reorder:
            self._overtaken = packet
            self._overtaken_number = next(self._numbers)
            return
        arrival_s = self._launch(packet, next(self._numbers), 0.0)
        self._launch_overtaken(arrival_s)

    def _arrived(self, now_s: float) -> list[Packet]:
        """The packets that are there by this time, each with its time of arrival."""
        packets = []
        for number, packet, delay_s in self._in_flight.take_due(now_s):
            self.out_of_order += number < self._highest_out
            self._highest_out = max(self._highest_out, number)
            self.longest_delay_s = max(self.longest_delay_s, delay_s)
            packets.append(packet)
        return packets

    def settled(self, now_s: float) -> list[Packet]:
        """The packets that nothing sent from now on could overtake."""
        return self._arrived(max(now_s, self._free_s) + self._delay_s)

    def drain(self) -> list[Packet]:
        """All that is still on its way."""
        self._launch_overtaken(0.0)
        return self._arrived(math.inf)

    def _launch_overtaken(self, after_s: float) -> None:
        if self._overtaken is not None:
            self._launch(self._overtaken, self._overtaken_number, after_s + 1e-6)
            self._overtaken = None

    def _launch(self, packet: Packet, number: int, earliest_s: float) -> float:
        self._free_s = max(self._free_s, packet.time_s)
        if self._bit_rate:
            self._free_s += 8 * len(packet.data) / self._bit_rate
        arrival_s = self._free_s + self._delay_s + self._jitter_s * self._random.random()
        arrival_s = max(arrival_s, earliest_s)
        arrived = Packet(packet.data, arrival_s)
        self._in_flight.put(arrival_s, (number, arrived, arrival_s - packet.time_s))
        return arrival_s
