"""Cutting a phone coder's bitstream into utterances, without decoding it."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from thinwire.stages.audio.vad.levels import QUIETEST_DB
from thinwire.stages.audio.vad.speech_detector import FRAME_S, SpeechDetector
from thinwire.stages.codec.telephony.codec_parameters import ParameterReader
from thinwire.stages.codec.telephony.phone_frames import (
    FRAME_RATE_HZ,
    RATE_HZ,
    PhoneCodec,
    codec_of,
    without_speech,
)
from thinwire.stages.frontend.predictive.lsp import lsp_to_lpc
from thinwire.stages.messages import Array, Block, End, Format, Message, Start, join_blocks
from thinwire.stages.parameters import param
from thinwire.stages.stage import Stage

_STEPS_PER_FRAME = 2  # The detector's steps are 10 ms long, and a frame is 20 ms.
_FFT_SIZE = 256
_LOWEST_HZ = 180.0  # This is above mains hum and rumble, and below the first formant.
_SHORTEST_S, _FLOOR_WINDOW_S = 0.06, 2.0
_LONGEST_LOSS_FRAMES = 15  # A longer loss counts as a pause.


def levels_db(parameters: Array, codec: PhoneCodec) -> Array:
    """The power that each frame would decode to, in dB of full scale, without the rumble."""
    predictors = lsp_to_lpc(np.ascontiguousarray(parameters[:, : codec.order]))
    inverse = np.fft.rfft(np.column_stack([np.ones(len(predictors)), -predictors]), _FFT_SIZE)
    inverse *= np.fft.rfft([1, -codec.preemphasis], _FFT_SIZE)
    in_band = np.fft.rfftfreq(_FFT_SIZE, 1 / RATE_HZ) >= _LOWEST_HZ
    gain = (in_band / (inverse.real**2 + inverse.imag**2 + 1e-12)).mean(axis=1)
    return np.asarray(10 * np.log10(gain * np.exp(parameters[:, -1]))).clip(QUIETEST_DB)


class CodecEndpointer(Stage, name="codec_endpointer"):
    """Pass on only the AMR or GSM frames with speech in them, marked as utterances.

    It applies the live rule of `endpointer` to the level that the bits stand for. Pauses that the
    coder left unsent count as background noise, and a short loss as more of what came before.
    """

    reads = ("codes",)
    finds_utterances = True
    onset_db: float = param(9.0, "Rise over the noise floor that starts speech.", low=1, high=60)
    sustain_db: float = param(6.0, "Rise over the floor that keeps it going.", low=1, high=60)
    pause_ms: int = param(400, "Silence that ends an utterance.", low=30, high=10_000)
    pre_roll_ms: int = param(200, "Frames kept before the onset.", low=0, high=2000)
    post_roll_ms: int = param(160, "Frames kept after the last loud one.", low=0, high=2000)
    longest_s: float = param(20.0, "An utterance is cut at this length.", low=1, high=600)
    background_db: float | None = param(
        None, "If set, talk this far under the nearest talker is background.", low=10, high=60
    )

    def connect(self, source: Format) -> Format:
        self._codec = codec_of(source)
        return source

    def accept(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Start):
            self._begin(message.time_s)
            return []
        if isinstance(message, Block):
            return self._process_block(message) if len(message.data) else []
        if isinstance(message, End):
            self._detector.look_back(self.sustain_db)
            speaking = self._detector.first is not None
            return self._release(self._detector.seen, ending=True) if speaking else []
        return [message]

    def _begin(self, time_s: float) -> None:
        self._origin_s = time_s
        self._reader = ParameterReader(self._codec)
        self._held = Block(np.zeros((0, len(self._codec.bits)), np.uint8))
        self._held_from = 0  # The frames before this one were sent or dropped.
        self._recent_levels_db = deque[float](maxlen=round(_FLOOR_WINDOW_S * FRAME_RATE_HZ))
        self._lost, self._speaking = 0, False
        self._detector = SpeechDetector(
            self.onset_db,
            self.sustain_db,
            shortest=round(_SHORTEST_S / FRAME_S),
            pause=self.pause_ms // 10,
            longest=round(self.longest_s / FRAME_S),
            floor_window=round(_FLOOR_WINDOW_S / FRAME_S),
            background_db=self.background_db,
        )

    def _process_block(self, block: Block) -> list[Message]:
        self._held = join_blocks([self._held, block])
        parameters = self._reader.read(block)
        levels = levels_db(parameters.data, self._codec).tolist()
        output: list[Message] = []
        for level_db, missing, lost in zip(
            levels, parameters.erased_rows().tolist(), block.erased_rows().tolist(), strict=True
        ):
            self._lost = self._lost + 1 if lost else 0
            if not missing:
                self._recent_levels_db.append(level_db)
            elif 0 < self._lost <= _LONGEST_LOSS_FRAMES:
                level_db = self._recent_levels_db[-1] if self._recent_levels_db else QUIETEST_DB
            else:
                # Total silence would lower the noise floor, and then the noise that a coder sends
                # after a word would count as speech.
                level_db = min(self._recent_levels_db, default=QUIETEST_DB)
            for end in self._detector.scan(np.full(_STEPS_PER_FRAME, level_db)):
                output += self._release(end, ending=True)
        if self._detector.first is not None:
            return output + self._release(self._detector.settled_until, ending=False)
        self._take(self._detector.undecided_from - self.pre_roll_ms // 10)
        return output

    def _release(self, limit: int, ending: bool) -> list[Message]:
        """Send what is known to be speech. An utterance never begins or ends on an empty frame."""
        detector, output = self._detector, list[Message]()
        if not self._speaking:
            self._take((detector.first or 0) - self.pre_roll_ms // 10)
        stop = min(detector.last + 1 + self.post_roll_ms // 10, limit)
        due = self._held.rows(0, max(stop // _STEPS_PER_FRAME - self._held_from, 0))
        sent = self._held_from + np.flatnonzero(~without_speech(due))
        if len(sent):
            if not self._speaking:
                self._take(int(sent[0]) * _STEPS_PER_FRAME)
                output.append(Start(self._time_s()))
            output.append(self._take(int(sent[-1] + 1) * _STEPS_PER_FRAME))
            self._speaking = True
        if ending:
            output += [End(self._time_s())] * self._speaking
            self._speaking = False
            detector.close()
        return output

    def _take(self, stop: int) -> Block:
        """Remove and return the held frames before the detector's step `stop`."""
        count = max(stop // _STEPS_PER_FRAME - self._held_from, 0)
        taken, self._held = self._held.rows(0, count), self._held.rows(count, None)
        self._held_from += len(taken.data)
        return taken

    def _time_s(self) -> float:
        return round(self._origin_s + self._held_from / FRAME_RATE_HZ, 2)
