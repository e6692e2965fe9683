"""What phones and browsers record (M4A, WebM and the like), decoded by PyAV."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.io.decoders.pcm import Decoded, block_frames, check_shape, warn_truncated
from thinwire.stages.messages import Array

INSTALL_ADVICE = "needs PyAV; install Thinwire's 'media' extra"
_SLACK_S = 0.25  # codecs add and drop a little at the ends


def open_media(stream: ByteStream, demuxer: str) -> Decoded | None:
    """The first sound track, or None if it cannot be decoded. `ImportError` without PyAV.

    The demuxer is named because some that FFmpeg might pick follow links to other files.
    """
    import av

    try:
        container = av.open(stream.as_file(), "r", format=demuxer, metadata_errors="ignore")
        if not container.streams.audio:
            raise InputError(f"{stream.name}: it has no sound track")
        frames = container.decode(audio=0)
        first = next(frames)
    except (av.FFmpegError, OSError, StopIteration):
        return None
    check_shape(stream.name, first.sample_rate, len(first.layout.channels))
    return Decoded(first.sample_rate, _blocks(stream, container, first, frames))


def _blocks(stream: ByteStream, container: Any, first: Any, rest: Iterator[Any]) -> Iterator[Array]:
    import av

    rate_hz = first.sample_rate
    converter = av.AudioResampler("fltp", first.layout, rate_hz)
    most = block_frames(rate_hz, len(first.layout.channels))
    pieces: list[Array] = []
    taken, given, damaged = 0, 0, False
    with container:
        try:
            for frame in chain([first], rest, [None]):
                for converted in converter.resample(frame):
                    pieces.append(converted.to_ndarray().T)
                    taken += converted.samples
                if taken - given >= most:
                    yield np.concatenate(pieces)
                    pieces, given = [], taken
                if stream.stopped:
                    break
        except (av.FFmpegError, OSError, ValueError):
            damaged = True
        if pieces:
            yield np.concatenate(pieces)
        if damaged or taken / rate_hz < _claimed_s(container) - _SLACK_S:
            warn_truncated(stream, taken / rate_hz)


def _claimed_s(container: Any) -> float:
    """The length that the file states; 0 where FFmpeg only guesses it from the bit rate."""
    track = container.streams.audio[0]
    if container.format.name in ("aac", "amr", "mp3"):
        return 0.0
    if track.duration:
        return float(track.duration * track.time_base)
    return (container.duration or 0) / 1e6 if len(container.streams) == 1 else 0.0
