"""The clips that the page has opened."""

import logging
import secrets
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO

import numpy as np
import soundfile
import soxr

from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.io.sources import Source, decode_audio
from thinwire.stages.messages import Array

MAX_UPLOAD_BYTES = 32_000_000
MAX_CLIP_S = 60
VIEW_RATE_HZ = 8000
"""The pictures show the telephone band, which is what the graphs hear."""

_KEPT = 16


@dataclass(frozen=True)
class Clip:
    """A recording, as mono."""

    id: str
    name: str
    path: Path
    """A WAV file of it at its own rate."""
    rate_hz: float
    view: Array
    """Its samples at `VIEW_RATE_HZ`."""
    notes: tuple[str, ...]

    @property
    def seconds(self) -> float:
        return len(self.view) / VIEW_RATE_HZ


class Clips:
    """Keeps the first clip and the latest ones, in a folder that goes when this does."""

    def __init__(self) -> None:
        self._folder = TemporaryDirectory(prefix="thinwire-")
        self._clips: dict[str, Clip] = {}
        self._lock = threading.Lock()

    def upload(self, name: str, body: IO[bytes]) -> Clip:
        """Decode and keep a file's bytes. The name is only ever shown."""
        with TemporaryFile(buffering=0) as file:
            shutil.copyfileobj(body, file)
            if not file.tell():
                raise InputError(f"{name}: it is empty")
            file.seek(0)
            return self.add(decode_audio(ByteStream(name, file)))

    def add(self, source: Source) -> Clip:
        rate_hz = source.format.rate_hz
        with _warnings() as notes:
            samples = _first_samples(source, round(MAX_CLIP_S * rate_hz))
        key = secrets.token_hex(8)
        path = Path(self._folder.name, f"{key}.wav")
        soundfile.write(path, samples, round(rate_hz), "FLOAT")
        view = soxr.resample(samples, rate_hz, VIEW_RATE_HZ)
        clip = Clip(key, source.name, path, rate_hz, view, tuple(notes))
        with self._lock:
            self._clips[key] = clip
            if len(self._clips) > _KEPT:
                self._clips.pop(list(self._clips)[1]).path.unlink()
        return clip

    def get(self, key: str) -> Clip:
        if clip := self._clips.get(key):
            return clip
        raise InputError("the server no longer has this clip; open it again")


def _first_samples(source: Source, most: int) -> Array:
    blocks, count = [np.zeros(0, np.float32)], 0
    for block in source.blocks:
        blocks.append(block)
        if (count := count + len(block)) > most:
            message = "%s: only the first %d s are used"
            logging.getLogger(__name__).warning(message, source.name, MAX_CLIP_S)
            break
    if count < source.format.rate_hz / 20:
        raise InputError(f"{source.name}: shorter than 50 ms, which leaves nothing to show")
    return np.concatenate(blocks)[:most]


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """What this thread warns of meanwhile, as the page's user does not watch the terminal."""
    notes, thread = list[str](), threading.get_ident()

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread:
                notes.append(record.getMessage())

    logger, listener = logging.getLogger("thinwire"), Listener(logging.WARNING)
    logger.addHandler(listener)
    try:
        yield notes
    finally:
        logger.removeHandler(listener)
