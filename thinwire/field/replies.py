"""Printing and playing the station's replies, in order and each once.

No program can both print a line and note on disk that it has, in one step. So the outbox notes
first that a reply has *begun*. If the process dies then, the next one cannot know whether the user
saw it. It shows that reply in a warning, so it is neither lost nor given twice as a result.
"""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from io import BytesIO
from pathlib import Path

from thinwire.field.outbox import KeptReply, Outbox
from thinwire.graphs.runtime.inputs import Input
from thinwire.graphs.runtime.load import load_plan, shipped_codec_for
from thinwire.graphs.runtime.playback import spoken, with_pauses
from thinwire.graphs.runtime.readers import Readers
from thinwire.stages.codec.neural.mel import RATE_HZ
from thinwire.stages.errors import GraphError, InputError, OutputError
from thinwire.stages.files import atomic_write
from thinwire.stages.io.loudspeaker import play
from thinwire.stages.messages import Array
from thinwire.transports.confirmed.parts import text_of, utterance_of

logger = logging.getLogger(__name__)


class Replies:
    """Shows the replies in an outbox on a thread, so that the link goes on meanwhile.

    `show` prints a line. While `talking` is true, no reply begins, as the microphone would hear it.
    """

    def __init__(
        self, outbox: Outbox, show: Callable[[str], None], talking: Callable[[], bool]
    ) -> None:
        self._outbox, self._show, self._talking = outbox, show, talking
        self._readers = Readers(load_plan)
        self._showing: tuple[KeptReply, Future[None]] | None = None

    @property
    def busy(self) -> bool:
        """Whether a reply is being shown."""
        return self._showing is not None

    def step(self, wake: Callable[[], None], begin: bool = True) -> None:
        """Note the end of one reply, and begin the next. `wake` is called when that has ended."""
        if self._showing and self._showing[1].done():
            (reply, shown), self._showing = self._showing, None
            if error := shown.exception():
                self._outbox.mark_reply(reply.id, reply.begun)
                raise error
            self._outbox.remove_reply(reply.id)
        if begin and not (self._showing or self._talking()) and (kept := self._outbox.next_reply()):
            self._outbox.mark_reply(kept.id, True)
            self._showing = kept, Future()
            self._showing[1].add_done_callback(lambda _: wake())
            threading.Thread(target=self._work, args=self._showing, daemon=True).start()

    def _work(self, reply: KeptReply, shown: Future[None]) -> None:
        try:
            if (text := text_of(reply.parts)) is None:
                self._play(reply)
            elif reply.begun:
                logger.warning("you may have seen this reply already: %s", text)
            else:
                self._show(text)
        except Exception as error:
            shown.set_exception(error)
        else:
            shown.set_result(None)

    def _play(self, reply: KeptReply) -> None:
        try:
            pieces = self._samples(reply)
        except (InputError, GraphError) as error:
            logger.warning("cannot play a spoken reply: %s", error)
            return
        if reply.begun:
            logger.warning("you may have heard this reply already: %s", self._save(reply, pieces))
            return
        line = f"spoken reply, {sum(map(len, pieces)) / RATE_HZ:.1f} s"
        try:
            play(pieces, RATE_HZ)
        except OutputError as error:
            logger.warning("%s", str(error).removesuffix("; write a file with -o"))
            line += f", saved as {self._save(reply, pieces)}"
        self._show(f"({line})")

    def _samples(self, reply: KeptReply) -> list[Array]:
        utterance = utterance_of(None, 0, dict(enumerate(reply.parts)), shipped_codec_for)
        if utterance is None:
            raise InputError("its codec is not known here")
        plan = self._readers.for_codec(utterance.codec, utterance.bit_rate)
        opened = Input("the reply", utterance.messages(), after=plan.encoder)
        return list(with_pauses(spoken(plan, opened), 0))

    def _save(self, reply: KeptReply, pieces: list[Array]) -> Path:
        import soundfile

        content, path = BytesIO(), self._outbox.folder / f"reply-{reply.id}.wav"
        with soundfile.SoundFile(content, "w", RATE_HZ, 1, format="WAV") as sound:
            for samples in pieces:
                sound.write(samples)
        with atomic_write(path) as file:
            file.write(content.getvalue())
        return path
