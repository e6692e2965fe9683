"""Cutting a stream of audio into utterances.

The audio is filtered to remove rumble, and the level of each 10 ms frame goes to a
`SpeechDetector`. The detector can tell that speech has begun only some frames later, and a pause
may or may not be the end. So this stage holds the audio back until the detector has decided. It
then sends the audio on, with a margin before and after the speech, or drops it.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from thinwire.stages.audio.biquads import Cascade, high_pass
from thinwire.stages.audio.vad.levels import frame_levels_db
from thinwire.stages.audio.vad.rabiner_sambur import find_endpoints
from thinwire.stages.audio.vad.speech_detector import FRAME_S, SpeechDetector
from thinwire.stages.audio.vad.tones import ToneDetector
from thinwire.stages.messages import Array, Block, End, Format, Message, Start
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

_CUTOFF_HZ = 180.0  # This is above mains hum and rumble, and below the first formant.


class Endpointer(Stage, name="endpointer"):
    """Pass on only speech, marked as utterances.

    The live mode is causal and suits an endless stream. Rabiner and Sambur's rule, from Gunawan's
    thesis, waits for the whole recording (or `longest_s` of it), needs 100 ms of silence at its
    start, and finds one utterance in it.
    """

    reads = ("audio",)
    finds_utterances = True
    mode: Literal["live", "rabiner_sambur"] = param("live", "The rule to follow.")
    onset_db: float = param(9.0, "Rise over the noise floor that starts speech.", low=1, high=60)
    sustain_db: float = param(6.0, "Rise over the floor that keeps it going.", low=1, high=60)
    shortest_ms: int = param(50, "Shorter sounds are clicks.", low=10, high=1000)
    pause_ms: int = param(400, "Silence that ends an utterance.", low=30, high=10_000)
    pre_roll_ms: int = param(200, "Audio kept before the onset.", low=0, high=2000)
    post_roll_ms: int = param(160, "Audio kept after the last loud frame.", low=0, high=2000)
    longest_s: float = param(20.0, "An utterance is cut at this length.", low=1, high=600)
    floor_window_s: float = param(2.0, "How long the noise floor remembers.", low=0.2, high=60)
    restless_db: float = param(
        0.0, "How far lasting, uneven noise may raise the floor.", low=0, high=30
    )
    ignore_tones: bool = param(False, "Treat beeps, DTMF and call tones as silence; adds 40 ms.")
    background_db: float | None = param(
        None, "If set, talk this far under the nearest talker is background.", low=10, high=60
    )
    zero_crossings: bool = param(False, "Rabiner-Sambur: extend the ends over fricatives.")

    def connect(self, source: Format) -> Format:
        self._rate_hz = source.rate_hz
        self._frame_shift = round(source.rate_hz * FRAME_S)
        self._sections = np.stack([high_pass(_CUTOFF_HZ, source.rate_hz)] * 2)
        self._pre_roll, self._post_roll = self.pre_roll_ms // 10, self.post_roll_ms // 10
        self._longest = round(self.longest_s / FRAME_S)
        return source

    def open(self) -> None:
        self._live_stream_open = False

    def can_wait_s(self) -> float:
        # A part of a frame may be held already.
        return (
            (self._detector.frames_before_a_pause - 1) * FRAME_S if self._live_stream_open else 0.0
        )

    def accept(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Start):
            self._begin(message.time_s)
            return []
        if isinstance(message, Block):
            self._held: Array = np.concatenate([self._held, message.data], dtype=np.float32)
            return (
                self._process_live()
                if self.mode == "live"
                else self._process_rabiner_sambur(final=False)
            )
        if isinstance(message, End):
            return (
                self._finish() if self.mode == "live" else self._process_rabiner_sambur(final=True)
            )
        return [message]

    def _begin(self, time_s: float) -> None:
        self._origin_s, self._live_stream_open = time_s, self.mode == "live"
        self._held = np.zeros(0, np.float32)
        self._held_from = 0  # The frames before this one were sent or dropped.
        self._high_pass = Cascade(self._sections)
        self._tones = ToneDetector(self._rate_hz, self._frame_shift) if self.ignore_tones else None
        self._pending_db: Array = np.zeros(0)  # These levels wait for the tone detector.
        self._speaking = False
        self._detector = SpeechDetector(
            self.onset_db,
            self.sustain_db,
            shortest=self.shortest_ms // 10,
            pause=self.pause_ms // 10,
            longest=self._longest,
            floor_window=round(self.floor_window_s / FRAME_S),
            restless_db=self.restless_db,
            background_db=self.background_db,
        )

    def _process_live(self) -> list[Message]:
        detector = self._detector
        measured = detector.seen + len(self._pending_db)
        fresh = self._held[(measured - self._held_from) * self._frame_shift :]
        filtered = self._high_pass.filter(fresh[: len(fresh) - len(fresh) % self._frame_shift])
        levels_db = frame_levels_db(filtered, self._frame_shift)
        masked_db = self._tones.mask(filtered, levels_db) if self._tones else None
        output = self._detect(levels_db, masked_db)
        if detector.first is None:
            self._take(detector.undecided_from - self._pre_roll)
        else:
            output += self._release(detector.settled_until, ending=False)
        return output

    def _detect(self, levels_db: Array, masked_db: Array | None) -> list[Message]:
        """Give the detector its next frames, and send the utterances that end in them."""
        if masked_db is not None:
            waiting_db = np.concatenate([self._pending_db, levels_db])
            levels_db, self._pending_db = (
                waiting_db[: len(masked_db)],
                waiting_db[len(masked_db) :],
            )
        output: list[Message] = []
        for end in self._detector.scan(levels_db, masked_db):
            output += self._release(end, ending=True)
        return output

    def _finish(self) -> list[Message]:
        output = self._detect(np.zeros(0), self._tones.finish()) if self._tones else []
        # A clip that is trimmed to the word has no silence to compare with, so a smaller rise over
        # the noise floor is accepted.
        self._detector.look_back(self.sustain_db)
        if self._detector.first is None:
            return output
        return output + self._release(self._detector.seen + 1, ending=True)

    def _release(self, limit: int, ending: bool) -> list[Message]:
        """Send what is known to be speech. A pause is held back until speech goes on."""
        detector, output = self._detector, list[Message]()
        if not self._speaking:
            self._take(max((detector.first or 0) - self._pre_roll, detector.tone_end))
            output.append(Start(self._time_s()))
        samples = self._take(min(detector.last + 1 + self._post_roll, limit))
        if len(samples):
            output.append(Block(samples))
        self._speaking = not ending
        if ending:
            output.append(End(self._time_s()))
            detector.close()
        return output

    def _process_rabiner_sambur(self, final: bool) -> list[Message]:
        output: list[Message] = []
        window = self._longest * self._frame_shift
        while len(self._held) >= window or (final and len(self._held)):
            origin = self._held_from
            if found := find_endpoints(self._held[:window], self._frame_shift, self.zero_crossings):
                self._take(origin + found[0])
                output += [Start(self._time_s()), Block(self._take(origin + found[1]))]
                output.append(End(self._time_s()))
            self._take(origin + self._longest)
        return output

    def _take(self, stop: int) -> Array:
        """Remove and return the held samples before frame `stop`."""
        count = max(stop - self._held_from, 0) * self._frame_shift
        taken, self._held = self._held[:count], self._held[count:]
        self._held_from += len(taken) // self._frame_shift
        return taken

    def _time_s(self) -> float:
        return round(self._origin_s + self._held_from * self._frame_shift / self._rate_hz, 2)
