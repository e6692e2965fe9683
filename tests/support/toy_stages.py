"""A plug-in with a tiny recogniser whose one word changes with any bit that it is given."""

import time
import zlib
from pathlib import Path

import numpy as np

from thinwire import Block, End, Format, Result, Stage, Start, Word, param


class ToyEncoder(Stage, name="toy_encoder"):
    """A byte for the level of each 20 ms."""

    reads = ("audio",)

    def connect(self, source):
        self._hop = round(source.rate_hz / 50)
        return Format("codes", 50.0, bits=(8,), inner=Format("features", 50.0))

    def start(self):
        self._held = np.zeros(0)

    def process(self, block):
        samples = np.concatenate([self._held, block.data])
        whole = len(samples) - len(samples) % self._hop
        self._held = samples[whole:]
        peaks = np.abs(samples[:whole]).reshape(-1, self._hop).max(axis=1, keepdims=True)
        return Block((peaks * 255).clip(0, 255).astype(np.int64))


class ToyRecognizer(Stage, name="toy_recognizer"):
    """Answer FRAMES-ERASED-CHECKSUM, with a guess after ten frames."""

    reads = ("codes",)
    fail_after: int | None = param(None, "Raise in an utterance of more frames than this.")

    def connect(self, source):
        return Format("results", 1.0)

    def accept(self, message):
        if isinstance(message, Start):
            self._start, self._codes = message.time_s, []
            return []
        if isinstance(message, Block):
            before = len(self._codes)
            self._codes += np.where(message.erased_rows(), -1, message.data[:, 0]).tolist()
            if self.fail_after is not None and len(self._codes) > self.fail_after:
                raise ZeroDivisionError("as asked")
            return [self._result("hm", self._start, False)] * (before < 10 <= len(self._codes))
        if isinstance(message, End):
            checksum = zlib.crc32(repr(self._codes).encode())
            text = f"{len(self._codes)}-{self._codes.count(-1)}-{checksum:08x}"
            return [self._result(text, message.time_s, True)]
        return [message]

    def _result(self, text, end, final):
        return Result((Word(text, self._start, end, 1.0),), self._start, end, 1.0, final)


class ToyFault(Stage, name="toy_fault"):
    """Pass everything on, or raise."""

    armed: bool = param(False, "Raise at the first end of an utterance.")

    def accept(self, message):
        if self.armed and isinstance(message, End):
            raise ZeroDivisionError("as asked")
        return [message]


class ToySlow(Stage, name="toy_slow"):
    """Take long over the end of each utterance, without the GIL, as a transcription does."""

    slow = True
    gate: Path | None = param(None, "Wait until this file exists.")

    def accept(self, message):
        while isinstance(message, End) and self.gate and not self.gate.exists():
            time.sleep(0.01)
        return [message]
