"""Deciding from a stream of frame levels where utterances begin and end."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

import numpy as np

from thinwire.stages.audio.vad.levels import QUIETEST_DB, NoiseFloor, Restlessness
from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

FRAME_S = 0.01

_SPEECH_RANGE_DB = 38.0  # what lies this far under an utterance's peak is echo or breath
_ONSET_RANGE_DB = 30.0  # and what lies this far under the last one's does not start the next
_PEAK_FADE_DB = 0.1  # for each frame of silence
_OPENING_FRAMES = 150  # until then, a floor that falls means that the stream began in speech


@dataclass
class SpeechDetector:
    """Finds runs of frames that stand above a tracked noise floor. Lengths are in frames.

    Of the frames `seen` so far, `first` is the first of the utterance under way (None in silence)
    and `last` its latest loud one.
    """

    onset_db: float
    sustain_db: float
    shortest: int
    pause: int
    longest: int
    floor_window: int
    restless_db: float = 0.0
    first: int | None = None
    last: int = 0
    seen: int = 0
    _opening_db: list[float] = field(default_factory=list)
    _free_from: int = 0
    _run: int = 0
    _floor_db: float = inf
    _peak_db: float = QUIETEST_DB

    def __post_init__(self) -> None:
        self._floor = NoiseFloor(self.floor_window)
        self._restlessness = Restlessness(self.restless_db)

    @property
    def undecided_from(self) -> int:
        """The earliest frame that might yet turn out to begin an utterance."""
        return self._free_from if self.seen <= _OPENING_FRAMES else self.seen - self._run

    def scan(self, levels_db: Array) -> Iterator[int]:
        """Take frames' levels, and yield `seen` where an utterance ends. Then call `close`."""
        self._opening_db += levels_db[: _OPENING_FRAMES - len(self._opening_db)].tolist()
        floors_db, origin = self._floor.track(levels_db), self.seen
        if self.restless_db:
            floors_db = self._restlessness.lift(levels_db, floors_db)
        while (done := self.seen - origin) < len(levels_db):
            if self.first is None:
                self._await_onset(levels_db[done:], floors_db[done:])
            elif self._await_end(levels_db[done:], floors_db[done:], self.first):
                yield self.seen

    def step(self, level_db: float) -> bool:
        """Take one frame's level; say whether it ends the utterance. If so, call `close`."""
        return any(self.scan(np.array([level_db], float)))

    def close(self) -> None:
        """Return to silence."""
        self.first, self._run, self._free_from = None, 0, self.seen

    def look_back(self, margin_db: float) -> None:
        """Early in the stream, open an utterance on past frames that stand above the floor."""
        if self.first is not None or self.seen > _OPENING_FRAMES:
            return
        levels = self._opening_db[: self.seen]
        onset_db = max(self._floor_db + margin_db, self._peak_db - _ONSET_RANGE_DB)
        run, firsts, last = 0, [], 0
        for frame in range(self._free_from, self.seen):
            run = run + 1 if levels[frame] > onset_db else 0
            if run >= self.shortest:
                firsts.append(frame + 1 - run)
                last = frame
        if firsts:
            self._open(firsts[0], last, max(levels[firsts[0] :]))

    def _await_onset(self, levels_db: Array, floors_db: Array) -> None:
        """Take frames until an utterance opens."""
        for level_db, floor_db in zip(levels_db.data, floors_db.data, strict=True):
            floor_fell, self._floor_db = floor_db < self._floor_db, floor_db
            self.seen += 1
            self._peak_db -= _PEAK_FADE_DB
            if level_db > floor_db + self.onset_db and level_db > self._peak_db - _ONSET_RANGE_DB:
                self._run += 1
            else:
                self._run = 0
            if self._run >= self.shortest:
                self._open(self.seen - self._run, self.seen - 1, level_db)
            elif floor_fell:
                self.look_back(self.onset_db)
            if self.first is not None:
                return

    def _await_end(self, levels_db: Array, floors_db: Array, first: int) -> bool:
        """Take frames until the utterance ends, and say whether it did."""
        origin, rules = self.seen, (float(self.sustain_db), self.pause, self.longest)
        ended, self.seen, self.last, self._run, self._peak_db = _follow_speech(
            levels_db, floors_db, *rules, first, self.seen, self.last, self._run, self._peak_db
        )
        self._floor_db = floors_db.item(self.seen - origin - 1)
        return ended

    def _open(self, first: int, last: int, peak_db: float) -> None:
        self.first, self.last, self._peak_db = first, last, peak_db


@compiled
def _follow_speech(
    levels_db: Array,
    floors_db: Array,
    sustain_db: float,
    pause: int,
    longest: int,
    first: int,
    seen: int,
    last: int,
    run: int,
    peak_db: float,
) -> tuple[bool, int, int, int, float]:
    """Whether the utterance ends, and the last four arguments as they are then."""
    for frame, level_db in enumerate(levels_db):
        seen += 1
        peak_db = max(peak_db, level_db)
        loud = level_db > max(floors_db[frame] + sustain_db, peak_db - _SPEECH_RANGE_DB)
        run = run + 1 if loud else 0
        if run >= 3:  # fewer is a click, which must not hold the utterance open
            last = seen - 1
        length, quiet = seen - first, seen - 1 - last
        # Near the limit any short pause will do, so that the cut falls between words.
        enough = pause if length < 0.8 * longest else min(pause, 8)
        if (quiet >= enough and not loud) or length >= longest:
            return True, seen, last, run, peak_db
    return False, seen, last, run, peak_db
