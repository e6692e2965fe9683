"""Headerless GSM 06.10 files, and their frames as rows of codes."""

import io
from collections.abc import Iterator

import numpy as np
import soundfile

from thinwire.stages.codec.telephony.phone_frames import (
    FRAME_SAMPLES,
    LOST,
    RATE_HZ,
    READ_OCTETS,
    warn_if_cut,
)
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.io.decoders.headerless import EXTENSIONS
from thinwire.stages.io.decoders.pcm import Decoded
from thinwire.stages.messages import Array

_FRAME_OCTETS = 33
_SIGNATURE = 0xD
_FRAMES_TO_SNIFF = 16


def is_gsm(stream: ByteStream) -> bool:
    """Whether the opening frames bear GSM's signature, but for the odd damaged one."""
    if stream.options.raw_format or stream.extension in EXTENSIONS:
        return False
    octets = np.frombuffer(stream.peek(_FRAMES_TO_SNIFF * _FRAME_OCTETS), np.uint8)
    signed = octets[::_FRAME_OCTETS] >> 4 == _SIGNATURE
    # In a steady stretch of plain samples, the octets after the signature would bear it too.
    chance = np.mean(octets >> 4 == _SIGNATURE)
    if stream.extension == ".gsm":
        return bool(len(signed) and signed.mean() >= 0.5)
    if stream.options.raw_rate_hz:  # The user expects plain samples, so there must be no doubt.
        return bool(len(signed) == _FRAMES_TO_SNIFF and signed.all() and chance < 0.4)
    return bool(len(signed) >= 3 and signed.mean() >= 0.75 and chance < 0.4)


def open_gsm(file: io.BytesIO, mode: str) -> soundfile.SoundFile:
    """The coder of libsndfile, on frames in memory."""
    return soundfile.SoundFile(file, mode, int(RATE_HZ), 1, "GSM610", format="RAW")


def decode_gsm(stream: ByteStream) -> Decoded:
    """The audio of a file, silent where a frame is damaged."""
    return Decoded(RATE_HZ, _audio(list(filter(len, read_gsm(stream)))))


def read_gsm(stream: ByteStream) -> Iterator[Array]:
    """A file as rows. A frame without the signature is `LOST`."""
    held = b""
    while more := stream.read_some(READ_OCTETS):
        held += more
        whole = len(held) - len(held) % _FRAME_OCTETS
        yield octets_to_rows(held[:whole])
        held = held[whole:]
    warn_if_cut(stream, held)


def octets_to_rows(frames: bytes) -> Array:
    """The 260 bits of each frame."""
    rows = np.frombuffer(frames, np.uint8).reshape(-1, _FRAME_OCTETS).astype(np.int16)
    unsigned = rows[:, 0] >> 4 != _SIGNATURE
    rows[:, 0] &= 0x0F
    rows[unsigned] = LOST
    return rows


def _audio(runs: list[Array]) -> Iterator[Array]:
    """libsndfile must be given all the frames at once, but their audio can come in pieces."""
    frames = io.BytesIO()
    for rows in runs:
        octets = rows[rows[:, 0] != LOST].astype(np.uint8)
        octets[:, 0] |= _SIGNATURE << 4
        frames.write(octets.tobytes())
    frames.seek(0)
    with open_gsm(frames, "r") as file:
        for rows in runs:
            intact = (rows[:, 0] != LOST).repeat(FRAME_SAMPLES)
            samples = np.zeros((len(intact), 1), np.float32)
            samples[intact] = file.read(int(intact.sum()), "float32", always_2d=True)
            yield samples
