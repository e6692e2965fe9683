"""Files or the microphone in, messages out. Each utterance becomes a message."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from thinwire.graphs.runtime.inputs import Input, enter, open_input
from thinwire.graphs.runtime.plan import Plan
from thinwire.stages.errors import InputError
from thinwire.stages.io.microphone import open_microphone
from thinwire.stages.io.read_options import ReadOptions
from thinwire.stages.messages import Block, End, join_blocks
from thinwire.transports.confirmed.parts import Parts, Speech, cut_speech

logger = logging.getLogger(__name__)


class Spoken(NamedTuple):
    """A message, and what to call it in the log."""

    name: str
    parts: Parts


@dataclass
class Speaker:
    """Encodes speech. An input that fails is given to `report`, and the others go on."""

    plan: Plan
    part_bytes: int
    options: ReadOptions
    report: Callable[[InputError], None]
    failed: bool = False

    def files(self, paths: Sequence[str]) -> Iterator[Spoken]:
        """The messages of these files. Those of standard input come as they are spoken."""
        for path in paths:
            messages = self._messages(partial(open_input, self.plan, path, self.options))
            if path != "-":
                messages = iter(list(messages))
                if self.options.stop.is_set():  # Half of a sentence can mean something else.
                    return
            yield from messages

    def prepare_microphone(self) -> None:
        """Find it and load the stages now, so that the first words are not missed."""
        self._microphone(threading.Event()).pipeline(self.plan, self.plan.encoder)

    def presses(
        self, releases: Iterable[threading.Event], note: Callable[[str], None]
    ) -> Iterator[Spoken]:
        """The messages that are spoken into the microphone until each of these events."""
        for released in releases:
            note("recording")
            yield from self._messages(partial(self._microphone, released))

    def _microphone(self, released: threading.Event) -> Input:
        options = replace(self.options, stop=released)
        return enter(self.plan, open_microphone(options), options)

    def _messages(self, open_it: Callable[[], Input]) -> Iterator[Spoken]:
        plan, blocks, found = self.plan, list[Block](), False
        try:
            opened = open_it()
            for item in opened.pipeline(plan, plan.encoder).run(opened.messages):
                if isinstance(item, Block):
                    blocks.append(item)
                elif isinstance(item, End) and blocks:
                    speech = Speech(plan.codec, plan.bit_rate, join_blocks(blocks))
                    length_s = len(speech.codes.data) / plan.codec.frame_rate_hz
                    name = f"{opened.name}: {length_s:.1f} s of speech"
                    yield from (
                        Spoken(name, parts) for parts in cut_speech(speech, self.part_bytes)
                    )
                    blocks, found = [], True
        except InputError as error:
            if not self.options.stop.is_set():
                self.report(error)
                self.failed = True
            return
        if not found and not self.options.stop.is_set():
            logger.warning("%s: no speech found, so nothing was sent", opened.name)
