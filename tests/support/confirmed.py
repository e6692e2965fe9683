"""Links, messages and simulations for the tests of confirmed delivery."""

from functools import partial

from tests.support.datagrams import DIGITS, codes_of, finder
from thinwire.stages.messages import Block
from thinwire.transports.confirmed.envelope import Envelope
from thinwire.transports.confirmed.link import Link
from thinwire.transports.confirmed.parts import Speech, cut_speech
from thinwire.transports.confirmed.simulation import Channel, Simulation
from thinwire.transports.datagram.airtime import lora_airtime_s

KEY = bytes(range(16))
LORA = Link(51, partial(lora_airtime_s, spreading_factor=7), delay_s=0.5)
CLEAN = Channel()
ROUGH = Channel(loss=0.3, copies=0.2, late=0.2, late_s=20)


def speech(frames=125, seed=0):
    return Speech(DIGITS, 400, Block(codes_of(frames, seed=seed)))


def message(frames=125, seed=0, link=LORA):
    (parts,) = cut_speech(speech(frames, seed), link.part_bytes)
    return parts


def simulation(channel=CLEAN, seed=0, link=LORA, key=None, encrypt=False, **options):
    return Simulation(link, channel, Envelope(key, encrypt), finder(), seed, **options)


def arrived(run, sender):
    """A sender's whole messages, in the order in which they became whole."""
    wholes = [run.store.messages[key] for key in run.store.completed if key[0] == sender]
    return [tuple(part for _, part in sorted(parts.items())) for parts in wholes]


def settle(run, limit_s=20_000):
    """Run until no message or reply is waiting, and then until late copies have come."""
    until_s = run.now_s + limit_s
    while run.store.waiting or any(store.outbox for store in run.stores.values()):
        assert run.step(until_s), "something was never delivered"
    run.run(run.channel.late_s + 1)
