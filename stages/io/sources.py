"""Where audio comes from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import ByteStream, ReadOptions, open_stream
from thinwire.stages.io.decoders.decoding import decode
from thinwire.stages.io.decoders.pcm import Decoded
from thinwire.stages.io.downmix import downmix
from thinwire.stages.messages import Array, Block, End, EndOfStream, Format, Message, Start

_LARGEST_SAMPLE = 2.0**31  # some programs save floats on the scale of integers


@dataclass
class Source:
    """A stream of blocks with its format. It can be read once."""

    name: str
    format: Format
    blocks: Iterable[Array]

    def messages(self) -> Iterator[Message]:
        """The whole stream as one utterance.

        If reading fails, the stream ends in good order first, so that no word is lost.
        """
        yield Start()
        rows, failure = 0, None
        try:
            for data in self.blocks:
                rows += len(data)
                yield Block(data)
        except InputError as error:
            failure = error
        yield End(rows / self.format.rate_hz)
        yield EndOfStream()
        if failure:
            raise failure


def open_audio(path: str | Path, options: ReadOptions | None = None) -> Source:
    """A recording, as mono. The string "-" is standard input."""
    return decode_audio(open_stream(path, options))


def decode_audio(stream: ByteStream) -> Source:
    """As `open_audio`, for a stream of which nothing was read but by `peek`."""
    decoded = decode(stream)
    blocks = downmix(_checked(stream, decoded), decoded.rate_hz)
    return Source(stream.name, Format("audio", float(decoded.rate_hz)), blocks)


def read_audio(path: str | Path) -> tuple[Array, float]:
    """All of a recording's samples, and their rate in Hz."""
    source = open_audio(path)
    return np.concatenate([np.zeros(0, np.float32), *source.blocks]), source.format.rate_hz


def _checked(stream: ByteStream, decoded: Decoded) -> Iterator[Array]:
    """The blocks with silence in place of samples that are no numbers, and then the complaint."""
    frames, bad_count, first_bad = 0, 0, 0
    for block in decoded.blocks:
        if not np.abs(block).max() <= _LARGEST_SAMPLE:
            bad = ~(np.abs(block) <= _LARGEST_SAMPLE)
            if not bad_count:
                first_bad = frames + int(bad.any(axis=1).argmax())
            bad_count += int(bad.sum())
            block = np.where(bad, np.float32(0), block)
        frames += len(block)
        yield block
    stream.close()
    if bad_count:
        raise InputError(
            f"{stream.name}: NaN or infinite samples ({bad_count:,}, the first at "
            f"{first_bad / decoded.rate_hz:.2f} s)"
        )
    if not frames and not stream.stopped:
        raise InputError(f"{stream.name}: it is empty: there is a header but no samples")
