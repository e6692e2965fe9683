"""WAV, read as it arrives.

libsndfile believes the sizes in the header, but a program that writes to a pipe, or that dies
while it records, cannot fill them in.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.io.decoders.pcm import (
    Decoded,
    PcmFormat,
    check_shape,
    read_samples,
    warn_left_out,
    warn_truncated,
)
from thinwire.stages.messages import Array

UNKNOWN_SIZE = 0x7F000000
"""Sizes from here up are what writers put when they cannot know."""

_EXTENSIBLE = 0xFFFE
_SAMPLE_FORMATS = {  # The keys are the format tag and the bytes in a sample.
    (1, 1): "u8",
    (1, 2): "s16le",
    (1, 3): "s24le",
    (1, 4): "s32le",
    (3, 4): "f32le",
    (3, 8): "f64le",
    (6, 1): "alaw",
    (7, 1): "mulaw",
}
_MAX_HEADER_BYTES = 1 << 25
_MAX_HEADER_CHUNKS = 256  # A run of zeros would read as empty chunks without end.
_SAMPLES_TO_SNIFF = 1024
_CHUNK = re.compile(rb"[A-Za-z_][\w ]{3}...[\0\1]", re.DOTALL)
_TAGS = (b"ID3", b"TAG", b"APETAGEX")


class _Header(NamedTuple):
    pcm_format: PcmFormat
    header_bytes: int
    data_bytes: int


def open_wav(stream: ByteStream) -> Decoded | None:
    """The samples; or None, with nothing read, if they are compressed."""
    if (header := _peek_header(stream)) is None:
        return None
    rate_hz = header.pcm_format.rate_hz
    frames = round(stream.segment.start_s * rate_hz)
    jump_bytes = frames * header.pcm_format.frame_bytes
    if 0 < jump_bytes < header.data_bytes < UNKNOWN_SIZE and stream.skip(
        header.header_bytes + jump_bytes
    ):
        rest = _Header(header.pcm_format, 0, header.data_bytes - jump_bytes)
        return Decoded(rate_hz, _blocks(stream, rest), frames)
    return Decoded(rate_hz, _blocks(stream, header))


def _peek_header(stream: ByteStream) -> _Header | None:
    at, pcm_format, long_size = 12, None, None
    for _ in range(_MAX_HEADER_CHUNKS):
        if len(chunk := stream.peek(at + 8)[at:]) < 8:
            break
        name, size = struct.unpack("<4sI", chunk)
        at += 8
        if name == b"data":
            if pcm_format is None:
                return None
            if pcm_format.unused_bits and _fills_top_bytes(stream, at):
                pcm_format = replace(pcm_format, unused_bits=0)
            return _Header(pcm_format, at, size if long_size is None else long_size)
        if name == b"ds64":  # RF64 keeps its sizes in this chunk.
            long_size = int.from_bytes(stream.peek(at + 16)[at + 8 :], "little")
        elif name == b"fmt ":
            if len(body := stream.peek(at + min(size, 26))[at:]) < 16:
                break
            if (pcm_format := _pcm_format(stream.name, body)) is None:
                return None
        at += size
        if at > _MAX_HEADER_BYTES:
            break
        if size % 2 and stream.peek(at + 1)[at:] == b"\0":  # Some writers forget the padding.
            at += 1
    raise InputError(f"{stream.name}: the WAV header is truncated or damaged; no samples follow")


def _pcm_format(name: str, fmt: bytes) -> PcmFormat | None:
    tag, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", fmt)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(fmt[24:26], "little")
    if not (sample_format := _SAMPLE_FORMATS.get((tag, (bits + 7) // 8))):
        return None
    check_shape(name, rate_hz, channels)
    if sample_format == "s24le" and frame_bytes == 4 * channels:  # This is ALSA's S24_LE.
        return PcmFormat(rate_hz, "s32le", channels, unused_bits=8)
    return PcmFormat(rate_hz, sample_format, channels)


def _fills_top_bytes(stream: ByteStream, at: int) -> bool:
    """Writers disagree on which three bytes of four hold a 24-bit sample."""
    samples = stream.peek(at + 4 * _SAMPLES_TO_SNIFF)[at:]
    return any(samples[3::4]) and not any(samples[::4])


def _blocks(stream: ByteStream, header: _Header) -> Iterator[Array]:
    """One recording, or several that were joined with `cat`."""
    pcm_format, total_bytes = header.pcm_format, 0
    while True:
        stream.read(header.header_bytes)
        if header.data_bytes >= UNKNOWN_SIZE:
            break
        odd_bytes = header.data_bytes % pcm_format.frame_bytes
        stream.more_promised = True
        taken = yield from read_samples(stream, pcm_format, header.data_bytes - odd_bytes)
        stream.more_promised = False
        total_bytes += taken
        if taken < header.data_bytes - odd_bytes:
            warn_truncated(stream, total_bytes / pcm_format.frame_bytes / pcm_format.rate_hz)
            return
        if not _skip_trailer(stream, odd_bytes, padded=header.data_bytes % 2 == 1):
            break
        if stream.peek(4) != b"RIFF":
            return
        following = _peek_header(stream)
        if following is None or following.pcm_format != pcm_format:
            warn_left_out(stream)
            return
        header = following
    yield from read_samples(stream, pcm_format)


def _skip_trailer(stream: ByteStream, odd_bytes: int, padded: bool) -> bool:
    """Pass over the metadata after the samples. False if it is more samples that follow."""
    pad_bytes = odd_bytes + (padded and stream.peek(odd_bytes + 1)[odd_bytes:] == b"\0")
    ahead = stream.peek(pad_bytes + 8)[pad_bytes:]
    if ahead and not ahead.startswith((b"RIFF", *_TAGS)) and not _CHUNK.match(ahead):
        return False
    stream.read(pad_bytes)
    while _CHUNK.match(ahead := stream.peek(8)) and not ahead.startswith(b"RIFF"):
        size = int.from_bytes(ahead[4:], "little")
        stream.read(8 + size + size % 2)
    return True
