"""Where audio comes from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from thinwire.stages.errors import InputError
from thinwire.stages.messages import Array, Block, End, EndOfStream, Format, Message, Start


@dataclass
class Source:
    """A stream of blocks with its format. It can be read once."""

    name: str
    format: Format
    blocks: Iterable[Array]

    def messages(self) -> Iterator[Message]:
        """The whole stream as one utterance."""
        yield Start()
        rows = 0
        for data in self.blocks:
            rows += len(data)
            yield Block(data)
        yield End(rows / self.format.rate_hz)
        yield EndOfStream()


def open_audio(path: str | Path) -> Source:
    """A recording, as mono."""
    try:
        samples, rate_hz = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path}: {error.error_string}") from error
    return Source(str(path), Format("audio", float(rate_hz)), [samples.mean(axis=1)])


def read_audio(path: str | Path) -> tuple[Array, float]:
    """All of a recording's samples, and their rate in Hz."""
    source = open_audio(path)
    return np.concatenate([np.zeros(0, np.float32), *source.blocks]), source.format.rate_hz
