"""Cutting a long utterance into the 30 s that Whisper takes at a time."""

from collections.abc import Iterator

import numpy as np

from thinwire.stages.messages import Array
from thinwire.stages.recognition.whisper.transcriber import WINDOW_FRAMES

# Whisper tends to drop the words that touch the end of its window, so some of it stays empty.
_LONGEST_FRAMES = WINDOW_FRAMES - 200
_PAUSE_FRAMES = 15


def windows(log_mel: Array) -> Iterator[slice]:
    """Ranges that hold every frame once. Each cut is at the quietest moment within its reach."""
    kernel = np.hanning(_PAUSE_FRAMES + 2)
    first = 0
    while (left := len(log_mel) - first) > _LONGEST_FRAMES:
        # The last window keeps a few seconds, as Whisper needs context to hear a word.
        earliest, latest = first + _LONGEST_FRAMES // 2, first + min(_LONGEST_FRAMES, left - 300)
        loudness = np.convolve(log_mel[earliest:latest].mean(axis=1), kernel, "valid")
        cut = earliest + int(loudness.argmin()) + len(kernel) // 2
        yield slice(first, cut)
        first = cut
    yield slice(first, len(log_mel))
