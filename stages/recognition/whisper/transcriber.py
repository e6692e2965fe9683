"""Running a Whisper model in CTranslate2 on up to 30 s of speech.

Whisper has two halves. Its encoder turns a window of log-mel frames into a sequence of vectors. Its
decoder then writes text one token at a time, where a token is a word or a part of one, and attends
to those vectors as it goes. A few special tokens at the start tell it the language and the task.

Sometimes the decoder falls into a loop and repeats itself. The speech is then decoded once more, in
a full window and with repeats forbidden.
"""

import threading
import zlib
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from thinwire.stages.codec.neural.mel import FRAME_RATE_HZ, WHISPER_BANDS
from thinwire.stages.errors import ModelError, suggest
from thinwire.stages.messages import Array, Word
from thinwire.stages.recognition.whisper import hub
from thinwire.stages.recognition.whisper.conversion import converted_folder

WINDOW_FRAMES = 3000
DETECT = "auto"

# Whisper was trained on windows of 30 s. It is as accurate in a window of 15 s, which takes far
# less work. It makes more errors in a shorter one, or if no silence follows the speech.
_SHORTEST_WINDOW_FRAMES = 1500
_TRAILING_FRAMES = 300
_POSITIONS_PER_S = 50
_DYNAMIC_RANGE = 2.0  # On Whisper's scale this is 80 dB.
_MOST_TOKENS = 224
_MOST_TOKENS_PER_S = 25  # Fast English takes 8, and scripts that are spelt in bytes take far more.
_MOST_WORDS_PER_S = 5.0
_LOOP_COMPRESSION = 2.4
_LOADING = threading.Lock()


@dataclass(frozen=True)
class Transcription:
    """What Whisper heard in one window. The words' times count from its start."""

    words: list[Word]
    no_speech: float
    """Whisper's own probability that nobody spoke."""


class Transcriber:
    """A loaded model, which threads can share."""

    def __init__(self, model: str) -> None:
        hub.require_extra("whisper", "ctranslate2", "huggingface_hub", "safetensors", "tokenizers")
        from ctranslate2.models import Whisper
        from tokenizers import Tokenizer

        folder = converted_folder(model)
        try:
            self._model = Whisper(str(folder), compute_type="int8")
            self._tokenizer = Tokenizer.from_file(str(folder / hub.TOKENIZER))
        except Exception as error:  # The tokenizers library raises a plain Exception.
            raise ModelError(f"{folder}: damaged, or not a Whisper model ({error})") from error
        if self._model.n_mels != WHISPER_BANDS:
            bands = f"{self._model.n_mels} mel bands, and the codec gives {WHISPER_BANDS}"
            raise ModelError(f"{model} takes {bands}; use tiny, base, small, medium or large-v2")
        self._end = self._special("endoftext")

    def check_language(self, language: str) -> None:
        """Raise `ModelError` unless the model knows this language's code."""
        known = [DETECT, "en"]
        if self._model.is_multilingual:
            first = self._special("startoftranscript") + 1
            numbers = range(first, self._special("translate"))
            known = [DETECT, *(self._spelling(n).strip("<|>") for n in numbers)]
        if language not in known:
            why = suggest(language, known)
            raise ModelError(f"the Whisper model has no language with the code '{language}'; {why}")

    def transcribe(self, log_mel: Array, language: str, prompt: str, beam: int) -> Transcription:
        """The words in at most `WINDOW_FRAMES` frames."""
        frames = min(max(len(log_mel) + _TRAILING_FRAMES, _SHORTEST_WINDOW_FRAMES), WINDOW_FRAMES)
        encoded, duration_s = self._encode(log_mel, frames), len(log_mel) / FRAME_RATE_HZ
        task = self._task(encoded, language)
        opening = [*self._context(prompt), *task, self._special("notimestamps")]
        limit = min(_MOST_TOKENS, 10 + int(_MOST_TOKENS_PER_S * duration_s))
        tokens, no_speech = self._generate(encoded, opening, beam, limit)
        if is_loop(self._tokenizer.decode(tokens), duration_s, cut_short=len(tokens) >= limit):
            encoded = self._encode(log_mel, WINDOW_FRAMES)
            tokens, _ = self._generate(encoded, opening, beam, limit, no_repeat_ngram_size=3)
        return Transcription(self._timed_words(encoded, task, tokens, len(log_mel)), no_speech)

    def _encode(self, log_mel: Array, frames: int) -> Any:
        from ctranslate2 import StorageView

        floor = log_mel.max() - _DYNAMIC_RANGE
        window = np.full((1, WHISPER_BANDS, frames), floor, np.float32)
        window[0, :, : len(log_mel)] = log_mel.T.clip(floor)
        return self._model.encode(StorageView.from_array(window))

    def _task(self, encoded: Any, language: str) -> list[int]:
        start = self._special("startoftranscript")
        if not self._model.is_multilingual:
            return [start]
        if language == DETECT:
            language = self._model.detect_language(encoded)[0][0][0].strip("<|>")
        return [start, self._special(language), self._special("transcribe")]

    def _context(self, prompt: str) -> list[int]:
        """The prompt, as text that was heard before. Any special tokens in it are dropped."""
        if not prompt.strip():
            return []
        tokens = self._tokenizer.encode(f" {prompt.strip()}", add_special_tokens=False).ids
        return [self._special("startofprev"), *[n for n in tokens if n < self._end][-200:]]

    def _generate(
        self, encoded: Any, opening: list[int], beam: int, limit: int, **options: int
    ) -> tuple[list[int], float]:
        # CTranslate2 generates at most half of max_length, and the opening counts against it.
        longest = max(2 * limit, len(opening) + limit)
        (result,) = self._model.generate(
            encoded,
            [opening],
            beam_size=beam,
            max_length=longest,
            return_no_speech_prob=True,
            **options,
        )
        return [n for n in result.sequences_ids[0] if n < self._end], result.no_speech_prob

    def _timed_words(
        self, encoded: Any, task: list[int], tokens: list[int], frames: int
    ) -> list[Word]:
        """Times come from where the decoder attends while it gives each token."""
        if not tokens:
            return []
        (aligned,) = self._model.align(encoded, task, [tokens], max(frames, 16))
        token_numbers, positions = np.array(aligned.alignments).T
        firsts = np.searchsorted(token_numbers, np.arange(len(tokens) + 1))
        times_s = positions.take(firsts, mode="clip").clip(max=frames // 2) / _POSITIONS_PER_S
        starts = [n for n, token in enumerate(tokens) if not n or self._begins_word(token)]
        words = []
        for first, stop in zip(starts, [*starts[1:], len(tokens)], strict=True):
            confidence = float(np.mean(aligned.text_token_probs[first:stop]))
            if text := "".join(
                filter(str.isprintable, self._tokenizer.decode(tokens[first:stop]))
            ).strip():
                words.append(Word(text, float(times_s[first]), float(times_s[stop]), confidence))
        return words

    def _begins_word(self, token: int) -> bool:
        # The byte-level vocabulary writes a space as this letter.
        return self._spelling(token).startswith("\u0120")

    def _spelling(self, token: int) -> str:
        return self._tokenizer.id_to_token(token) or ""

    def _special(self, name: str) -> int:
        if (token := self._tokenizer.token_to_id(f"<|{name}|>")) is None:
            raise ModelError(f"the model's {hub.TOKENIZER} has no <|{name}|>, so is not Whisper's")
        return int(token)


def is_loop(text: str, duration_s: float, cut_short: bool) -> bool:
    """Whether text was cut short, or repeats and is more than could have been said in the time.

    People do repeat themselves ("mayday, mayday, mayday"), so repetition alone proves nothing.
    """
    raw = text.encode()
    repeats = len(raw) > _LOOP_COMPRESSION * len(zlib.compress(raw))
    return cut_short or (repeats and len(text.split()) > _MOST_WORDS_PER_S * duration_s)


def load_transcriber(model: str) -> Transcriber:
    """The process's one copy of a model."""
    with _LOADING:
        return _loaded(model)


_loaded = cache(Transcriber)
