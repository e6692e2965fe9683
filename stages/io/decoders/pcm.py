"""Plain samples, read as they arrive."""

import logging
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.messages import Array

SAMPLE_BYTES = {
    "u8": 1,
    "s16le": 2,
    "s16be": 2,
    "s24le": 3,
    "s32le": 4,
    "f32le": 4,
    "f64le": 8,
    "mulaw": 1,
    "alaw": 1,
}
"""The sample formats, by FFmpeg's names."""

_BLOCK_S = 8
_MAX_BLOCK_SAMPLES = 1 << 20
_MAX_CHANNELS = 64


class Decoded(NamedTuple):
    """What every decoder gives: float32 blocks of shape (frames, channels)."""

    rate_hz: float
    blocks: Iterator[Array]
    skipped_frames: int = 0
    """How far the decoder has jumped towards the start of the stream's segment."""


@dataclass(frozen=True)
class PcmFormat:
    """How samples lie in a run of bytes."""

    rate_hz: int
    sample_format: str
    channels: int
    unused_bits: int = 0
    """How many bits at the top of each s32le sample are padding."""

    @property
    def frame_bytes(self) -> int:
        return SAMPLE_BYTES[self.sample_format] * self.channels


def check_shape(name: str, rate_hz: float, channels: int) -> None:
    """Refuse what only a damaged header would claim."""
    if not 1000 <= rate_hz <= 768_000:
        raise InputError(f"{name}: a sample rate of {rate_hz:.0f} Hz is outside 1,000 to 768,000")
    if not 1 <= channels <= _MAX_CHANNELS:
        raise InputError(f"{name}: {channels} channels is outside 1 to {_MAX_CHANNELS}")


def block_frames(rate_hz: float, channels: int) -> int:
    """Enough frames to make the cost of a call vanish, and few enough to bound memory."""
    return min(round(_BLOCK_S * rate_hz), _MAX_BLOCK_SAMPLES // channels)


def warn_truncated(stream: ByteStream, seconds: float) -> None:
    """Say that a recording breaks off, unless the user stopped it or it has no samples at all."""
    if seconds and not stream.stopped:
        message = "%s: truncated or damaged; using the %.2f s that could be read"
        logging.getLogger(__name__).warning(message, stream.name, seconds)


def warn_left_out(stream: ByteStream) -> None:
    """Say that only the first of several recordings in a file are read."""
    message = "%s: a further recording follows in another format, and is left out"
    logging.getLogger(__name__).warning(message, stream.name)


def read_samples(
    stream: ByteStream, pcm_format: PcmFormat, limit_bytes: int | None = None
) -> Generator[Array, None, int]:
    """Yield whole frames up to a limit or the end, and return the number of bytes read."""
    block_bytes = block_frames(pcm_format.rate_hz, pcm_format.channels) * pcm_format.frame_bytes
    taken, held = 0, b""
    while taken != limit_bytes:
        most = block_bytes if limit_bytes is None else min(block_bytes, limit_bytes - taken)
        if not (data := stream.read_some(most)):
            break
        taken += len(data)
        held += data
        if whole := len(held) - len(held) % pcm_format.frame_bytes:
            data = held[:whole]
            if pcm_format.unused_bits:
                data = (
                    (np.frombuffer(data, "<u4") << pcm_format.unused_bits).astype("<u4").tobytes()
                )
            yield decode_samples(data, pcm_format.sample_format).reshape(-1, pcm_format.channels)
            held = held[whole:]
    return taken


def decode_samples(data: bytes, sample_format: str) -> Array:
    """Bytes as float32 with full scale 1."""
    octets = np.frombuffer(data, np.uint8)
    if sample_format in _BYTE_TABLES:
        return np.asarray(_BYTE_TABLES[sample_format][octets])
    if sample_format == "s24le":
        octets, sample_format = np.pad(octets.reshape(-1, 3), ((0, 0), (1, 0))).ravel(), "s32le"
    order = "<" if sample_format.endswith("le") else ">"
    size = SAMPLE_BYTES[sample_format]
    if sample_format.startswith("f"):
        with np.errstate(over="ignore", invalid="ignore"):  # Bad values are reported later.
            return octets.view(f"{order}f{size}").astype(np.float32)
    return octets.view(f"{order}i{size}").astype(np.float32) * np.float32(2.0 ** (1 - 8 * size))


def _byte_tables() -> dict[str, Array]:
    """The value of each byte. In G.711 a byte is a sign, a segment and a step within it."""
    byte = np.arange(256)
    sign = np.where(byte & 0x80, 1, -1)
    segment, step = (~byte >> 4) & 7, ~byte & 15
    mulaw = sign * ((8 * step + 132 << segment) - 132)
    segment, step = ((byte ^ 0x55) >> 4) & 7, (byte ^ 0x55) & 15
    alaw = sign * np.where(segment, (8 * step + 132) << segment, 16 * step + 8)
    tables = {"u8": (byte - 128) * 256, "mulaw": mulaw, "alaw": alaw}
    return {name: (table / 32768).astype(np.float32) for name, table in tables.items()}


_BYTE_TABLES = _byte_tables()
