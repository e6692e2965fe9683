"""Dictation with a stock Whisper model."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from thinwire.stages.codec.neural.levels import is_speech
from thinwire.stages.codec.neural.mel import FRAME_RATE_HZ, RATE_HZ, WHISPER_BANDS, whisper_log_mel
from thinwire.stages.codec.neural.voice_encoder import DECODED
from thinwire.stages.errors import FormatError
from thinwire.stages.messages import Array, Block, End, Format, Message, Result, Start, Word
from thinwire.stages.parameters import param
from thinwire.stages.recognition.whisper.free_text import FreeText
from thinwire.stages.recognition.whisper.transcriber import load_transcriber
from thinwire.stages.recognition.whisper.windows import windows
from thinwire.stages.stage import UtteranceStage

_LEAST_SPEECH_FRAMES = 8
_NO_SPEECH_THRESHOLD = 0.6
_CONFIDENCE_THRESHOLD = 0.6


class Whisper(UtteranceStage, name="whisper"):
    """Turn any speech into text with a Whisper model, which needs the extra `whisper`.

    It reads a `voice_decoder`'s frames, or audio at 16 kHz. The model is fetched and converted
    when the stage first runs, so a handset needs neither it nor the extra.
    """

    reads = ("features", "audio")
    slow = True
    model: str | Path = param("openai/whisper-base", "A Hugging Face name, or a folder.")
    language: str = param("en", "A code such as en, es or de; auto detects it in each utterance.")
    prompt: str = param("", "Names and jargon to expect, spelt as they should come out.")
    beam: int = param(5, "Hypotheses that the search keeps.", low=1, high=20)

    def connect(self, source: Format) -> Format:
        self._reads_audio = source.kind == "audio"
        if source.rate_hz != RATE_HZ if self._reads_audio else source != DECODED:
            raise FormatError(f"takes a voice_decoder's frames, or audio at {RATE_HZ} Hz")
        return Format("results", 0.0, detail=FreeText(self.language))

    def open(self) -> None:
        self._transcriber = load_transcriber(str(self.model))
        self._transcriber.check_language(self.language)

    def conclude(self, block: Block | None, start: Start, end: End) -> Sequence[Message]:
        words: tuple[Word, ...] = ()
        if block is not None:
            frames = whisper_log_mel(block.data) if self._reads_audio else block.data
            words = tuple(self._transcribe(frames, start.time_s, end.time_s))
        confidence = round(_mean_confidence(words), 2)
        return [start, Result(words, start.time_s, end.time_s, confidence), end]

    def _transcribe(self, frames: Array, start_s: float, end_s: float) -> Iterator[Word]:
        for window in windows(frames[:, :WHISPER_BANDS]):
            if not (self._reads_audio or _holds_speech(frames[window])):
                continue
            log_mel = frames[window, :WHISPER_BANDS]
            transcription = self._transcriber.transcribe(
                log_mel, self.language, self.prompt, self.beam
            )
            unsure = _mean_confidence(transcription.words) < _CONFIDENCE_THRESHOLD
            wordless = not any(
                letter.isalnum() for word in transcription.words for letter in word.text
            )
            if wordless or (transcription.no_speech > _NO_SPEECH_THRESHOLD and unsure):
                continue
            origin_s = start_s + window.start / FRAME_RATE_HZ
            for word in transcription.words:
                first_s, last_s = (
                    round(min(origin_s + t, end_s), 2) for t in (word.start, word.end)
                )
                yield Word(word.text, first_s, last_s, round(word.confidence, 2))


def _holds_speech(frames: Array) -> bool:
    """The decoder brings speech to a standard level, and makes other sounds quiet."""
    return bool(np.count_nonzero(is_speech(frames[:, :WHISPER_BANDS])) >= _LEAST_SPEECH_FRAMES)


def _mean_confidence(words: Sequence[Word]) -> float:
    return sum(word.confidence for word in words) / max(len(words), 1)
