"""What `thinwire demo` does. This process is the handset; the other two are its children."""

import math
import multiprocessing
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TypeAlias

import soundfile

from thinwire.cli.console import note
from thinwire.cli.signals import stop_signal
from thinwire.graphs.live.children import Announce, child_processes
from thinwire.graphs.live.handset import Handset
from thinwire.graphs.live.protocols import protocol_for
from thinwire.graphs.live.relay import Relay, require_link
from thinwire.graphs.live.service import Service
from thinwire.graphs.runtime.graph import require_recognizer
from thinwire.graphs.runtime.inputs import open_input
from thinwire.graphs.runtime.plan import Plan
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.channel.packetizer import Packetizer
from thinwire.stages.messages import End
from thinwire.stages.recognition.whisper.free_text import FreeText
from thinwire.transports.carriers import carrier_for
from thinwire.transports.carriers.base import Carrier
from thinwire.transports.endpoints import Remote, ServerLoop
from thinwire.transports.limits import Limits
from thinwire.transports.security import Security

LoadPlan: TypeAlias = Callable[[list[str]], Plan]
"""Loads the graph with these --set values."""

CLIP = Path(__file__).with_name("demo.flac")
"""Each word by flite's voice rms at 8 kHz, with 0.7 s of silence after it."""
SAID = "four one six three"
SENTENCE_CLIP = CLIP.with_name("demo-sentence.flac")
"""The same voice at 16 kHz, for graphs that write down any words."""
SENTENCE = "We are safe and we need more water tomorrow."
_LOSSY = "channel.loss=0.1"
_ANY_PORT = "tcp://127.0.0.1:0"
_LIMITS = Limits(drain_s=0)


def demonstrate(load: LoadPlan, settings: list[str]) -> None:
    """Play the clip through all three, and tell what happened at each."""
    # The channel process is told the link's settings too, and it alone applies them.
    ends = [setting for setting in settings if not setting.startswith("channel.")]
    plan = load(ends)
    require_recognizer(plan)
    require_link(plan)
    note("Starting a recogniser and a channel. The first run compiles code, and takes longer.")
    reports, report_writer = multiprocessing.Pipe(duplex=False)
    children = [
        partial(_channel, partial(load, [_LOSSY, *settings]), report_writer),
        partial(_recognizer, partial(load, ends)),
    ]
    free_text = isinstance(plan.format_of(plan.span(plan.parts[-1])[1]).detail, FreeText)
    clip, said = (SENTENCE_CLIP, SENTENCE) if free_text else (CLIP, SAID)
    seconds = soundfile.info(clip).duration
    with child_processes(children) as url, stop_signal() as stop:
        print(f"Three processes: handset -> lossy channel at {url} -> recogniser\n")
        print(f'said     "{said}" ({seconds:.1f} s, synthesised with flite)')
        print("sending  in real time; words are shown as they come back", flush=True)
        handset = Handset(plan, Remote(url), stop, realtime=True)
        words = []
        for result in handset.recognize(open_input(plan, clip)):
            words += [word.text for word in result.words]
            print(f"         {result.start:4.1f} s  {result.text or '(no known word)'}", flush=True)
        if stop.is_set():
            return
        print(f"sent     {_describe_bits(plan, clip)}")
        print(f"channel  {reports.recv() if reports.poll(10) else 'gave no report'}")
        print(f'heard    "{" ".join(words)}"')


def _describe_bits(plan: Plan, clip: Path) -> str:
    """The handset is deterministic, so a second pass counts what the first one sent."""
    opened = open_input(plan, clip)
    pipeline = opened.pipeline(plan, plan.cuts[0])
    output = list(pipeline.run(opened.messages))
    counts = [stage.sent for stage in pipeline.stages.values() if isinstance(stage, Packetizer)]
    codes = pipeline.output.inner
    if not counts or codes is None:
        return (
            f"{sum(isinstance(message, End) for message in output)} utterances of {pipeline.output}"
        )
    sent = counts[-1]
    speech_s = max(sent.frames, 1) / codes.rate_hz
    return (
        f"{sent.payload_bits:,} bits of codes for {speech_s:.1f} s of speech "
        f"({sent.payload_bits / speech_s:.0f} bit/s), in {sent.packets} packets of "
        f"{sent.wire_bytes} bytes in all\n"
        f"         telephone audio would have taken {round(8000 * speech_s):,} bytes"
    )


def _recognizer(load: Callable[[], Plan], next_url: Callable[[], str], ready: Announce) -> None:
    service = Service(Readers(load()), _LIMITS)
    service.warm_up()
    next_url()
    # On a first run the handset may stop in mid-utterance to compile, and must be waited for.
    protocol = protocol_for(_ANY_PORT, Security(), wait_s=math.inf)
    _serve(protocol.carrier, service.listening(protocol), ready)


def _channel(
    load: Callable[[], Plan], reports: Connection, next_url: Callable[[], str], ready: Announce
) -> None:
    relay = Relay(load(), Remote(next_url()), reports.send)
    carrier = carrier_for(_ANY_PORT, Security())
    _serve(carrier, relay.listening(carrier, _LIMITS), ready)


def _serve(
    carrier: Carrier, listening: AbstractContextManager[ServerLoop], ready: Announce
) -> None:
    with stop_signal(interrupts=False) as stop, listening as loop:
        ready(carrier.url)
        loop.run(stop)
