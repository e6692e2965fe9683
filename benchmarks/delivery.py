"""The airtime of confirmed delivery on simulated LoRa links, against that on a clean one."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.report import Airtime
from thinwire.graphs.runtime.load import load_plan, shipped_codec_for
from thinwire.stages.messages import Block
from thinwire.transports.confirmed.envelope import Envelope
from thinwire.transports.confirmed.link import Link
from thinwire.transports.confirmed.parts import Speech, cut_speech
from thinwire.transports.confirmed.simulation import STATION, Channel, Simulation
from thinwire.transports.datagram.airtime import lora_airtime_s

_MESSAGES = 2000
_LOSSES = (0.0, 0.1, 0.3)
_LINKS = ((5, 7, 51), (5, 12, 51), (5, 7, 222), (2, 7, 51), (20, 7, 51))
"""The seconds of speech in a message, the spreading factor and the MTU."""


def measure(corpus: Path) -> Iterator[Airtime]:
    """Only the sizes of the parts matter, so the codes are zeros and the corpus is not read."""
    codec = load_plan("dictation").codec
    for speech_s, factor, mtu in _LINKS:
        link = Link(mtu, partial(lora_airtime_s, spreading_factor=factor), delay_s=1.0)
        codes = Block(np.zeros((round(speech_s * codec.frame_rate_hz), 2), np.int64))
        speech = Speech(codec, 400, codes)
        runs = {loss: _deliver(speech, link, loss) for loss in _LOSSES}
        yield Airtime(
            f"{speech_s} s at SF{factor}, MTU {mtu}",
            runs[0].airtime_s / _MESSAGES,
            sum(s.end_s - s.start_s for s in runs[0].sent if s.source == STATION) / _MESSAGES,
            {loss: run.airtime_s / runs[0].airtime_s for loss, run in runs.items() if loss},
        )


def _deliver(speech: Speech, link: Link, loss: float) -> Simulation:
    run = Simulation(link, Channel(loss, half_duplex=True), Envelope(), shipped_codec_for)
    sender, (parts,) = run.start_sender(1), cut_speech(speech, link.part_bytes)
    for _ in range(_MESSAGES):
        sender.submit(parts)
        while sender.messages:
            run.step()
    assert len(run.store.completed) == _MESSAGES
    return run
