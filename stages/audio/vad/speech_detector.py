"""Deciding from a stream of frame levels where utterances begin and end.

The detector is in one of two states. In silence, it waits for several frames in a row that are
`onset_db` above the noise floor, and then an utterance begins. Within an utterance, a frame need be
only `sustain_db` above the floor to count as loud. Having two thresholds keeps soft syllables in
and faint noises out. An utterance ends when no frame has been loud for a whole pause, when it grows
too long, or when a much nearer talker starts to speak.

A stream may begin in the middle of a word, and then the first estimate of the floor is too high. So
early in a stream, the detector looks at the past frames again whenever the floor falls.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

import numpy as np

from thinwire.stages.audio.vad.levels import (
    JUMP_FRAMES,
    QUIETEST_DB,
    NoiseFloor,
    TalkerLevel,
    UnevenNoiseMargin,
)
from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

FRAME_S = 0.01

_SPEECH_RANGE_DB = 38.0  # What lies this far under an utterance's peak is echo or breath.
_ONSET_RANGE_DB = 30.0  # What lies this far under the last one's peak does not start the next.
_PEAK_FADE_DB = 0.1  # The peak falls by this much for each frame of silence.
# In these first frames, a floor that falls means that the stream began in speech.
_OPENING_FRAMES = 150
# A word may begin and end with this much that is as faint as a talker in the background.
_FAINT_ONSET_FRAMES, _FAINT_ENDING_FRAMES = 15, 30
_FAR_TALK_FRAMES = 130  # A shorter lead-in is more likely the talker's own breath or rustle.
_NOT_ENDED, _PAUSED, _TOO_LONG, _NEARER_TALKER = range(4)


@dataclass
class SpeechDetector:
    """Finds runs of frames that stand above a tracked noise floor. Lengths are in frames.

    Of the frames `seen` so far, `first` is the first of the utterance under way (None in silence)
    and `last` its latest loud one. No utterance should reach back before `tone_end`.
    """

    onset_db: float
    sustain_db: float
    shortest: int
    pause: int
    longest: int
    floor_window: int
    restless_db: float = 0.0
    background_db: float | None = None
    first: int | None = None
    last: int = 0
    seen: int = 0
    tone_end: int = 0
    _opening_db: list[float] = field(default_factory=list)
    _unused_from: int = 0
    _run: int = 0
    _last_near: int = 0
    _resume_until: int = 0
    _end_reason: int = _NOT_ENDED
    _floor_db: float = inf
    _peak_db: float = QUIETEST_DB

    def __post_init__(self) -> None:
        self._floor = NoiseFloor(self.floor_window)
        self._uneven_noise_margin = UnevenNoiseMargin(self.restless_db)
        self._talker = TalkerLevel()

    @property
    def undecided_from(self) -> int:
        """The earliest frame that might yet turn out to begin an utterance."""
        if self.seen <= max(_OPENING_FRAMES, self._resume_until):
            return self._unused_from
        return self.seen - self._run

    @property
    def settled_until(self) -> int:
        """Frames from this one on might yet turn out to belong to a nearer talker."""
        return self.seen - (0 if self.background_db is None else JUMP_FRAMES)

    @property
    def frames_before_a_pause(self) -> int:
        """The fewest frames after which an utterance could have paused for long enough to end."""
        if self.first is None:
            return self.pause
        return min(self.last, self._last_near + _FAINT_ENDING_FRAMES) + self.pause + 1 - self.seen

    def scan(self, levels_db: Array, masked_db: Array | None = None) -> Iterator[int]:
        """Take frames' levels, and yield the frame at which each utterance ends. Then call `close`.

        `masked_db` is the same levels, with minus infinity for each frame that holds a tone.
        """
        floors_db, origin = self._floor.track(levels_db), self.seen
        if self.restless_db:
            floors_db = self._uneven_noise_margin.lift(levels_db, floors_db)
        levels_db = levels_db if masked_db is None else masked_db
        self._opening_db += levels_db[: _OPENING_FRAMES - len(self._opening_db)].tolist()
        if self.background_db is None:
            near_db, jumps = np.full(len(levels_db), -inf), np.zeros(len(levels_db), bool)
        else:
            talker_db, jumps = self._talker.track(levels_db)
            near_db = talker_db - self.background_db
        while (done := self.seen - origin) < len(levels_db):
            rest = levels_db[done:], floors_db[done:], near_db[done:]
            if self.first is None:
                self._await_onset(*rest)
            elif self._await_end(*rest, jumps[done:], self.first):
                yield self.settled_until if self._end_reason == _NEARER_TALKER else self.seen

    def close(self) -> None:
        """Leave the utterance that has ended."""
        self.first, self._run, self._unused_from = None, 0, self.seen
        if self._end_reason == _NEARER_TALKER:
            self._open(self.settled_until, self.seen - 1, self._peak_db)
        elif self._end_reason == _TOO_LONG:
            self._resume_until = self.last + 1 + self.pause

    def look_back(self, margin_db: float) -> None:
        """Early in the stream, open an utterance on past frames that stand above the floor."""
        if self.first is not None or self.seen > _OPENING_FRAMES:
            return
        levels = self._opening_db[: self.seen]
        onset_db = max(self._floor_db + margin_db, self._peak_db - _ONSET_RANGE_DB)
        run, firsts, last = 0, [], 0
        for frame in range(self._unused_from, self.seen):
            run = run + 1 if levels[frame] > onset_db else 0
            if run >= self.shortest:
                firsts.append(frame + 1 - run)
                last = frame
        if firsts:
            self._open(firsts[0], last, max(levels[firsts[0] :]))

    def _await_onset(self, levels_db: Array, floors_db: Array, near_db: Array) -> None:
        """Take frames until an utterance opens."""
        for level_db, floor_db, least_db in zip(
            levels_db.data, floors_db.data, near_db.data, strict=True
        ):
            floor_fell, self._floor_db = floor_db < self._floor_db, floor_db
            # After an utterance was cut for its length, the next needs no new onset. Otherwise a
            # quiet syllable could be lost.
            resuming = self.seen < self._resume_until
            self.seen += 1
            self._peak_db -= _PEAK_FADE_DB
            if level_db == -inf:
                self.tone_end = self._unused_from = self.seen
            if resuming:
                needed_db = max(floor_db + self.sustain_db, self._peak_db - _SPEECH_RANGE_DB)
            else:
                needed_db = max(floor_db + self.onset_db, self._peak_db - _ONSET_RANGE_DB)
            self._run = self._run + 1 if level_db > needed_db else 0
            if resuming and self._run:
                self._open(self._unused_from, self.seen - 1, level_db)
            elif self._run >= self.shortest and level_db > least_db:
                begun = min(self._run, max(self.shortest, _FAINT_ONSET_FRAMES))
                self._open(self.seen - begun, self.seen - 1, level_db)
            elif floor_fell:
                self.look_back(self.onset_db)
            if self.first is not None:
                return

    def _await_end(
        self, levels_db: Array, floors_db: Array, near_db: Array, jumps: Array, first: int
    ) -> bool:
        """Take frames until the utterance ends, and say whether it did."""
        origin, rules = self.seen, (float(self.sustain_db), self.pause, self.longest, first)
        state = self.seen, self.last, self._last_near, self._run, self._peak_db
        self._end_reason, state = _follow_speech(levels_db, floors_db, near_db, jumps, rules, state)
        self.seen, self.last, self._last_near, self._run, self._peak_db = state
        self._floor_db = floors_db.item(self.seen - origin - 1)
        return self._end_reason != _NOT_ENDED

    def _open(self, first: int, last: int, peak_db: float) -> None:
        self.first, self.last, self._last_near, self._peak_db = first, last, last, peak_db
        self._end_reason, self._resume_until = _NOT_ENDED, 0


@compiled
def _follow_speech(
    levels_db: Array,
    floors_db: Array,
    near_db: Array,
    jumps: Array,
    rules: tuple[float, int, int, int],
    state: tuple[int, int, int, int, float],
) -> tuple[int, tuple[int, int, int, int, float]]:
    """Why the utterance ends, if it does, and the state as it is then."""
    sustain_db, pause, longest, first = rules
    seen, last, last_near, run, peak_db = state
    end_reason = _NOT_ENDED
    for frame, level_db in enumerate(levels_db):
        seen += 1
        peak_db = max(peak_db, level_db)
        loud = level_db > max(floors_db[frame] + sustain_db, peak_db - _SPEECH_RANGE_DB)
        near = loud and level_db > near_db[frame]
        run = run + 1 if loud else 0
        if run >= 3:  # Fewer frames are a click, which must not hold the utterance open.
            last = seen - 1
            last_near = last if near else last_near
        length, quiet, faint = seen - first, seen - 1 - last, seen - 1 - last_near
        if jumps[frame] and length >= _FAR_TALK_FRAMES:
            end_reason = _NEARER_TALKER
        elif (quiet >= pause and not loud) or (faint >= pause + _FAINT_ENDING_FRAMES and not near):
            end_reason = _PAUSED
        # Near the limit any short pause will do, so that the cut falls between words.
        elif length >= longest or (length >= 0.8 * longest and quiet >= 8 and not loud):
            end_reason = _TOO_LONG
        if end_reason != _NOT_ENDED:
            break
    return end_reason, (seen, last, last_near, run, peak_db)
