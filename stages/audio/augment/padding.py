"""Putting silence around a recording."""

from collections.abc import Sequence

import numpy as np

from thinwire.stages.messages import Block, End, Format, Message, Start
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage


class Padding(Stage, name="padding"):
    """Put digital silence before and after the audio, for a `noise` stage to fill."""

    reads = ("audio",)
    before_s: float = param(0.5, "Silence before.", low=0, high=600)
    after_s: float = param(0.5, "Silence after.", low=0, high=600)

    def connect(self, source: Format) -> Format:
        self._rate_hz = source.rate_hz
        return source

    def accept(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Start):
            return [message, *self._silence(self.before_s)]
        if isinstance(message, End):
            end = End(message.time_s + self.before_s + self.after_s)
            return [*self._silence(self.after_s), end]
        return super().accept(message)

    def _silence(self, seconds: float) -> list[Block]:
        count = round(seconds * self._rate_hz)
        return [Block(np.zeros(count, np.float32))] if count else []
