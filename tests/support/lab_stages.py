"""A plug-in with a recogniser that trains in no time, for tests of the lab."""

import os
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

from thinwire import Block, End, Format, Learner, Result, Start, Word, param


class NearestOutline(Learner, name="nearest_outline"):
    """Choose the word whose frames, stretched to a fixed number, lie closest."""

    points: int = param(8, "Frames kept of each utterance.", low=1, fitted=True)
    reject_above: float = param(1e9, "The distance beyond which no word is given.")

    def connect(self, source):
        return Format("results", 0.0)

    def fit(self, examples, progress):
        if self.points == 8:
            _stall_once()
        return {
            "outlines": np.array([self._outline(example.block.data) for example in examples]),
            "words": np.array([example.words[0] for example in examples]),
        }

    def accept(self, message):
        if isinstance(message, Start):
            self._began, self._rows = message.time_s, []
        elif isinstance(message, Block):
            self._rows.append(message.data)
        elif isinstance(message, End):
            return [Result(self._words(message.time_s), self._began, message.time_s, 1.0)]
        else:
            return [message]
        return []

    def _words(self, ended):
        if not self._rows:
            return ()
        differences = self.learned["outlines"] - self._outline(np.concatenate(self._rows))
        distances = np.linalg.norm(differences, axis=1)
        if distances.min() > self.reject_above:
            return ()
        return (Word(str(self.learned["words"][distances.argmin()]), self._began, ended, 1.0),)

    def _outline(self, rows):
        return rows[np.linspace(0, len(rows) - 1, self.points).round().astype(int)].ravel()


def _stall_once():
    """Hang the first process to come here, so that a test can kill it in mid-job."""
    if marker := os.environ.get("STALL_MARKER"):
        with suppress(FileExistsError):
            Path(marker).symlink_to(str(os.getpid()))
            threading.Event().wait()
