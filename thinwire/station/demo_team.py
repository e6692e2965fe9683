"""A rescue team for `thinwire demo --station`: three senders on a link that loses datagrams.

The clips are synthesised with flite's voices rms, slt and awb. All else is real: they are coded
when the demo starts, and cross UDP on loopback by confirmed delivery.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from random import Random
from typing import NamedTuple

import soundfile

from thinwire.graphs.runtime.readers import Readers
from thinwire.station.audio import bits_of, speech_of
from thinwire.station.records import Kind
from thinwire.station.store import Store
from thinwire.transports.carriers import carrier_for
from thinwire.transports.carriers.base import Carrier
from thinwire.transports.confirmed.envelope import Envelope
from thinwire.transports.confirmed.link import Link
from thinwire.transports.confirmed.memory import SenderMemory
from thinwire.transports.confirmed.parts import Speech, cut_speech, text_of
from thinwire.transports.confirmed.sender import Sender
from thinwire.transports.datagram.settings import LinkSettings
from thinwire.transports.endpoints import TICK_S
from thinwire.transports.security import Security
from thinwire.transports.waiting import wait_for

LOSS = 0.2
NAMES = {1: "North team", 2: "River team", 3: "Ridge lookout"}

_ONE_WAY_SENDER = 3
"""It never hears the station, so what the link loses of its speech stays a gap."""
_ALERT_WORDS = ("injured", "help", "mayday")
_ANY_CODEC = 127
_CLIPS = Path(__file__).with_name("clips")
_PAUSE_S = 4.0


class _Line(NamedTuple):
    sender: int
    clip: str
    text: str


_LINES = (
    _Line(1, "1.ogg", "Base, this is the north team. We have reached the bridge."),
    _Line(2, "2.ogg", "River team here. The water is rising, so we are moving up the hill."),
    _Line(
        3,
        "3.ogg",
        "The weather is closing in, and I can no longer see the top of the mountain from here.",
    ),
    _Line(1, "4.ogg", "We found the missing walker. She is injured and very cold."),
    _Line(2, "5.ogg", "We are on our way to you with blankets and hot drinks."),
)


class Team:
    """`tell` is given each event: what happened, to whom, and the words."""

    def __init__(
        self, store: Store, readers: Readers, tell: Callable[[str, str, str], None]
    ) -> None:
        self._store, self._tell, self._change = store, tell, store.change()
        for sender, name in NAMES.items():
            store.name_sender(str(sender), name)
        store.set_alert_words(_ALERT_WORDS)
        self._unsaid = deque[tuple[_Line, Speech]]()
        for line in _LINES:
            bits = bits_of(*soundfile.read(_CLIPS / line.clip, dtype="float32"))
            self._unsaid.append((line, speech_of(readers, bits)))
        self._revisions: dict[int, int] = {}

    def run(self, url: str, stop: threading.Event) -> None:
        """Say each line in turn to the station at `url`, and take replies until `stop` is set."""
        with ExitStack() as stack:
            radios = {
                sender: _Radio(sender, stack.enter_context(closing(carrier_for(url, Security()))))
                for sender in NAMES
            }
            speak_at = time.monotonic()
            while not stop.is_set():
                if self._unsaid and time.monotonic() >= speak_at:
                    line, speech = self._unsaid.popleft()
                    self._tell("said", NAMES[line.sender], line.text)
                    radios[line.sender].say(speech)
                    speak_at = time.monotonic() + _PAUSE_S
                for sender, radio in radios.items():
                    for reply in radio.work():
                        self._tell("reply", NAMES[sender], reply)
                self._tell_of_entries()
                due_s = min(radio.sender.due_at for radio in radios.values()) - time.monotonic()
                wait_for([radio.carrier for radio in radios.values()], min(due_s, TICK_S))

    def _tell_of_entries(self) -> None:
        self._change, entries, _ = self._store.changes_since(self._change)
        for entry in entries:
            if entry.kind is Kind.DICTATION and entry.revision != self._revisions.get(entry.id):
                self._revisions[entry.id] = entry.revision
                event = "heard" if entry.revision == 1 else "revised"
                remark = " (part of it is missing)" if entry.lost else ""
                self._tell(event, entry.sender_name, entry.original + remark)


class _Radio:
    """One sender, and its share of the link's losses."""

    def __init__(self, sender: int, carrier: Carrier) -> None:
        carrier.connect()
        self.carrier, self._memory, self._losses = carrier, SenderMemory(), Random(sender)
        link = Link.of(carrier, LinkSettings(one_way=sender == _ONE_WAY_SENDER))
        facts = sender, self._memory, link, Envelope(), Random(), time.monotonic()
        self.sender = Sender(*facts, highest_codec=_ANY_CODEC)
        self.sender.listen(math.inf)

    def say(self, speech: Speech) -> None:
        for parts in cut_speech(speech, self.sender.link.part_bytes):
            self.sender.submit(parts)

    def work(self) -> list[str]:
        """Receive and send what is due, and give the replies that have come."""
        for _, data in self.carrier.receive():
            if self._losses.random() >= LOSS:
                self.sender.receive(data, time.monotonic())
        while datagram := self.sender.next_datagram(time.monotonic()):
            if self._losses.random() >= LOSS:
                self.carrier.send(datagram)
        replies, self._memory.replies = self._memory.replies, []
        return [text_of(parts) or "(speech)" for parts in replies]
