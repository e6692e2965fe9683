"""Deciding from a stream of frame levels where utterances begin and end."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

FRAME_S = 0.01
QUIETEST_DB = -100.0
"""About the noise of 16-bit samples. A floor on digital silence would make any hiss speech."""

_SPEECH_RANGE_DB = 38.0  # what lies this far under an utterance's peak is echo or breath
_ONSET_RANGE_DB = 30.0  # and what lies this far under the last one's does not start the next
_PEAK_FADE_DB = 0.1  # for each frame of silence
_WARM_UP_FRAMES = 25  # sound cards begin with up to this many of zeros, and then fade in
_FADE_IN_FRAMES = 6
_OPENING_FRAMES = 150  # until then, a floor that falls means that the stream began in speech


def high_pass(cutoff_hz: float, rate_hz: float) -> Array:
    """The coefficients b0, b1, b2, a1, a2 of a second-order Butterworth high-pass filter."""
    k = np.tan(np.pi * cutoff_hz / rate_hz)
    gain = 1 / (1 + np.sqrt(2) * k + k * k)
    return np.asarray(gain * np.array([1, -2, 1, 2 * (k * k - 1), 1 - np.sqrt(2) * k + k * k]))


@compiled
def filter_twice(samples: Array, section: Array, memory: Array) -> Array:
    """Run a second-order section twice in series. `memory`, shape (2, 2), carries over."""
    b0, b1, b2, a1, a2 = section
    filtered = np.empty(len(samples), np.float32)
    for n in range(len(samples)):
        value = float(samples[n])
        for k in range(2):
            # The offset keeps silence from decaying into slow subnormal numbers.
            output = b0 * value + memory[k, 0] + 1e-20
            memory[k, 0] = b1 * value - a1 * output + memory[k, 1]
            memory[k, 1] = b2 * value - a2 * output
            value = output
        filtered[n] = value
    return filtered


@compiled
def frame_levels_db(samples: Array, frame_length: int, section: Array, memory: Array) -> Array:
    """The power of each whole frame after the filter, in dB of full scale."""
    levels = np.empty(len(samples) // frame_length)
    filtered = filter_twice(samples[: len(levels) * frame_length], section, memory)
    for frame in range(len(levels)):
        power = 0.0
        for value in filtered[frame * frame_length : (frame + 1) * frame_length]:
            power += value * value
        levels[frame] = max(10 * np.log10(power / frame_length + 1e-30), QUIETEST_DB)
    return levels


@dataclass
class SpeechDetector:
    """Finds runs of frames that stand above a tracked noise floor. Lengths are in frames.

    The floor is the lowest smoothed level of the recent past. After each `step`, `first` is the
    first frame of the utterance under way (None in silence) and `last` its latest loud frame.
    """

    onset_db: float
    sustain_db: float
    shortest: int
    pause: int
    longest: int
    floor_window: int
    first: int | None = None
    last: int = 0
    seen: int = 0
    _levels: deque[float] = field(default_factory=lambda: deque(maxlen=_OPENING_FRAMES))
    _minima: deque[tuple[int, float]] = field(default_factory=deque)
    _free_from: int = 0
    _warm_from: int = _FADE_IN_FRAMES
    _run: int = 0
    _peak_db: float = QUIETEST_DB

    @property
    def undecided_from(self) -> int:
        """The earliest frame that might yet turn out to begin an utterance."""
        return self._free_from if self.seen <= _OPENING_FRAMES else self.seen - self._run

    def step(self, level_db: float) -> bool:
        """Take a frame's level; say whether it ends the utterance. If so, call `close`."""
        floor_fell = self._track_floor(level_db)
        if self.first is None:
            self._peak_db -= _PEAK_FADE_DB
            self._run = self._run + 1 if level_db > self._onset_level_db(self.onset_db) else 0
            if self._run >= self.shortest:
                self._open(self.seen - self._run, self.seen - 1, level_db)
            elif floor_fell and self.seen <= _OPENING_FRAMES:
                self.look_back(self.onset_db)
            return False
        self._peak_db = max(self._peak_db, level_db)
        floor_db = self._minima[0][1]
        loud = level_db > max(floor_db + self.sustain_db, self._peak_db - _SPEECH_RANGE_DB)
        self._run = self._run + 1 if loud else 0
        if self._run >= 3:  # fewer is a click, which must not hold the utterance open
            self.last = self.seen - 1
        length, quiet = self.seen - self.first, self.seen - 1 - self.last
        # Near the limit any short pause will do, so that the cut falls between words.
        pause = self.pause if length < 0.8 * self.longest else min(self.pause, 8)
        return (quiet >= pause and not loud) or length >= self.longest

    def close(self) -> None:
        """Return to silence."""
        self.first, self._run, self._free_from = None, 0, self.seen

    def look_back(self, margin_db: float) -> None:
        """Early in the stream, open an utterance on past frames that stand above the floor."""
        if self.first is not None or not self._minima or self.seen > _OPENING_FRAMES:
            return
        levels, onset_db = list(self._levels), self._onset_level_db(margin_db)
        run, firsts, last = 0, [], 0
        for frame in range(self._free_from, self.seen):
            run = run + 1 if levels[frame] > onset_db else 0
            if run >= self.shortest:
                firsts.append(frame + 1 - run)
                last = frame
        if firsts:
            self._open(firsts[0], last, max(levels[firsts[0] :]))

    def _onset_level_db(self, margin_db: float) -> float:
        return max(self._minima[0][1] + margin_db, self._peak_db - _ONSET_RANGE_DB)

    def _open(self, first: int, last: int, peak_db: float) -> None:
        self.first, self.last, self._peak_db = first, last, peak_db

    def _track_floor(self, level_db: float) -> bool:
        levels, minima = self._levels, self._minima
        levels.append(level_db)
        self.seen += 1
        if self.seen < min(self._warm_from, _WARM_UP_FRAMES) and level_db < QUIETEST_DB + 3:
            self._warm_from = self.seen + _FADE_IN_FRAMES + 1
        warm = self.seen >= self._warm_from
        smooth_db = (level_db + levels[-2] + levels[-3]) / 3 if warm else np.inf
        while minima and minima[-1][1] > smooth_db:
            minima.pop()
        fell = not minima
        minima.append((self.seen, smooth_db))
        if minima[0][0] <= self.seen - self.floor_window:
            minima.popleft()
        return fell
