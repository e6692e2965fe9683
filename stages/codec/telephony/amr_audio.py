"""Turning AMR and AMR-WB into audio, pauses included."""

import importlib.util
from collections.abc import Iterator
from contextlib import suppress
from typing import Protocol

import numpy as np

from thinwire.stages.codec.telephony.amr_file import (
    NARROWBAND,
    Band,
    read_frames,
    read_header,
)
from thinwire.stages.codec.telephony.amr_library import Decoder
from thinwire.stages.codec.telephony.phone_frames import FRAME_RATE_HZ
from thinwire.stages.errors import InputError, StageError
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.io.decoders.pcm import Decoded, check_shape
from thinwire.stages.messages import Array


class FrameDecoder(Protocol):
    def decode(self, frames: list[bytes]) -> Array: ...


class _SpeechOnlyDecoder:
    """FFmpeg's decoder. It refuses the frames of a pause, so those become silence."""

    def __init__(self, band: Band) -> None:
        import av

        self._av, self._band = av, band
        self._codec = av.CodecContext.create(band.codec, "r")

    def decode(self, frames: list[bytes]) -> Array:
        audio = np.zeros((len(frames), round(self._band.rate_hz / FRAME_RATE_HZ)), np.float32)
        for row, frame in zip(audio, frames, strict=True):
            if self._band.is_speech(frame):
                with suppress(self._av.FFmpegError):
                    for decoded in self._codec.decode(self._av.Packet(frame)):
                        row[:] = decoded.to_ndarray()[0]
        return audio.ravel()


def frame_decoder(band: Band) -> FrameDecoder:
    """The best decoder that is installed for one channel. `ImportError` if that must be PyAV's."""
    if band is NARROWBAND:
        try:
            return Decoder()
        except StageError:
            if not importlib.util.find_spec("av"):
                raise
    return _SpeechOnlyDecoder(band)


def decode_amr(stream: ByteStream) -> Decoded:
    """The audio of an AMR or AMR-WB file, in any mode and with any number of channels."""
    header = read_header(stream)
    check_shape(stream.name, header.band.rate_hz, header.channels)
    try:
        decoders = [frame_decoder(header.band) for _ in range(header.channels)]
    except StageError as error:
        raise InputError(f"{stream.name}: {error}") from None
    return Decoded(header.band.rate_hz, _blocks(read_frames(stream, header), decoders))


def _blocks(runs: Iterator[list[bytes]], decoders: list[FrameDecoder]) -> Iterator[Array]:
    """The channels take turns, a frame each."""
    held, channels = list[bytes](), len(decoders)
    for run in runs:
        held += run
        if whole := len(held) - len(held) % channels:
            tracks = [own.decode(held[n:whole:channels]) for n, own in enumerate(decoders)]
            yield np.stack(tracks, axis=1)
            held = held[whole:]
