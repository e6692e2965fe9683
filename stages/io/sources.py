"""Where audio comes from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import ByteStream, open_stream
from thinwire.stages.io.clipping import warn_if_clipped
from thinwire.stages.io.decoders.decoding import decode
from thinwire.stages.io.decoders.pcm import Decoded
from thinwire.stages.io.downmix import downmix
from thinwire.stages.io.read_options import EACH, Channel, ReadOptions
from thinwire.stages.io.stalls import mark_stalls
from thinwire.stages.messages import Array, Block, End, EndOfStream, Format, Message, Start

_LARGEST_SAMPLE = 2.0**31  # Some programs save floats on the scale of integers.


@dataclass
class Source:
    """A stream of blocks with its format. It can be read once."""

    name: str
    format: Format
    blocks: Iterable[Array]
    """An empty block means that a live input has stalled."""
    by_channel: bool = False
    """Whether blocks of audio have a column for each channel, and so are not mono."""

    def messages(self) -> Iterator[Message]:
        """The whole stream as one utterance, or as one for each stretch between stalls.

        If reading fails, the stream ends in good order first, so that no word is lost.
        """
        yield Start()
        rows, stalled, failure = 0, False, None
        try:
            for data in self.blocks:
                if stalled != (not len(data)):
                    stalled = not stalled
                    yield (End if stalled else Start)(rows / self.format.rate_hz)
                if len(data):
                    rows += len(data)
                    yield Block(data)
        except InputError as error:
            failure = error
        if not stalled:
            yield End(rows / self.format.rate_hz)
        yield EndOfStream()
        if failure:
            raise failure


def open_audio(path: str | Path, options: ReadOptions | None = None) -> Source:
    """A recording, as mono. The string "-" is standard input."""
    return decode_audio(open_stream(path, options))


def decode_audio(stream: ByteStream) -> Source:
    """As `open_audio`, for a stream of which nothing was read but by `peek`."""
    decoded, options = decode(stream), stream.options
    blocks = _checked(stream, decoded._replace(blocks=_within_segment(stream, decoded)))
    options = replace(options, channel=stream.segment.channel or options.channel)
    return audio_source(
        stream.name, mark_stalls(stream, blocks, decoded.rate_hz), decoded.rate_hz, options
    )


def audio_source(
    name: str, blocks: Iterable[Array], rate_hz: float, options: ReadOptions
) -> Source:
    """The channels that the options choose, from blocks of shape (frames, channels)."""
    blocks, by_channel = _chosen(name, blocks, options.channel), options.channel == EACH
    if options.warn_of_clipping:
        blocks = warn_if_clipped(name, blocks, rate_hz)
    blocks = blocks if by_channel else downmix(blocks, rate_hz)
    return Source(name, Format("audio", float(rate_hz)), blocks, by_channel)


def check_channel(name: str, channel: Channel, count: int) -> None:
    """Refuse a channel that an input with `count` of them lacks."""
    if isinstance(channel, int) and not 1 <= channel <= count:
        has = "only one" if count == 1 else f"channels 1 to {count}"
        raise InputError(f"{name}: there is no channel {channel}; it has {has}")


def read_audio(path: str | Path) -> tuple[Array, float]:
    """All of a recording's samples, and their rate in Hz."""
    source = open_audio(path)
    return np.concatenate([np.zeros(0, np.float32), *source.blocks]), source.format.rate_hz


def _chosen(name: str, blocks: Iterable[Array], channel: Channel) -> Iterator[Array]:
    for block in blocks:
        check_channel(name, channel, block.shape[1])
        yield np.ascontiguousarray(block[:, [channel - 1]]) if isinstance(channel, int) else block


def _within_segment(stream: ByteStream, decoded: Decoded) -> Iterator[Array]:
    segment, at = stream.segment, decoded.skipped_frames
    first = round(segment.start_s * decoded.rate_hz)
    stop = None if segment.end_s is None else round(segment.end_s * decoded.rate_hz)
    if stop is not None and stop <= first:
        raise InputError(f"{stream.name}: the segment does not end after it starts")
    for block in decoded.blocks:
        if len(part := block[max(first - at, 0) : None if stop is None else stop - at]):
            yield part
        at += len(block)
        if stop is not None and at >= stop:
            return
    # Kaldi lets a segment overshoot its recording by half a second, as times are often rounded.
    if 0 < at <= first or (stop is not None and stop - at > decoded.rate_hz / 2):
        raise InputError(f"{stream.name}: the recording ends at {at / decoded.rate_hz:.2f} s")


def _checked(stream: ByteStream, decoded: Decoded) -> Iterator[Array]:
    """The blocks, with silence in place of NaN and infinity. The error is raised at the end."""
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
