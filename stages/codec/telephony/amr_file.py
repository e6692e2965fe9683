"""AMR and AMR-WB files (RFC 4867, section 5), and narrowband frames as rows of codes."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thinwire.stages.codec.telephony.amr_library import MODE_7_4
from thinwire.stages.codec.telephony.phone_frames import (
    AMR,
    FRAME_RATE_HZ,
    LOST,
    READ_OCTETS,
    warn_if_cut,
    without_speech,
)
from thinwire.stages.errors import InputError
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.messages import Array, Block

MAGIC = b"#!AMR\n"
_HEADER = re.compile(rb"#!AMR(?P<wide>-WB)?(?:\n|_MC1\.0\n(?P<channels>.{4}))", re.DOTALL)
_LONGEST_HEADER = 19
_MODES_KBIT_S = (4.75, 5.15, 5.9, 6.7, 7.4, 7.95, 10.2, 12.2)
_SID, _SPEECH_LOST, _NO_DATA = 8, 14, 15
_GOOD = 0x04
_NO_DATA_FRAME = bytes([_NO_DATA << 3 | _GOOD])


@dataclass(frozen=True)
class Band:
    """AMR or AMR-WB."""

    codec: str
    """FFmpeg's name for its decoder."""
    rate_hz: int
    payload_octets: tuple[int, ...]
    """For each mode of speech, and last for the SID frame that describes a pause."""

    def is_speech(self, frame: bytes) -> bool:
        return _frame_type(frame) < len(self.payload_octets) - 1

    def frame_octets(self, kind: int) -> int | None:
        """The size of a frame with its header, or None if there is no such type."""
        if kind < len(self.payload_octets):
            return 1 + self.payload_octets[kind]
        return 1 if kind in (_SPEECH_LOST, _NO_DATA) else None

    def split(self, data: bytes) -> tuple[list[bytes], bytes]:
        """The whole frames at the start, and the rest. A damaged one becomes a no-data frame."""
        frames, first = [], 0
        while first < len(data):
            if joined := _HEADER.match(data, first):  # Files were joined with `cat`.
                first = joined.end()
                continue
            size = self.frame_octets(kind := data[first] >> 3 & 0x0F)
            if size is None or first + size > len(data):
                break
            intact = data[first] & _GOOD and kind != _SPEECH_LOST
            frames.append(data[first : first + size] if intact else _NO_DATA_FRAME)
            first += size
        return frames, data[first:]


NARROWBAND = Band("amrnb", 8000, (12, 13, 15, 17, 19, 20, 26, 31, 5))
WIDEBAND = Band("amrwb", 16000, (17, 23, 32, 36, 40, 46, 50, 58, 60, 5))


class Header(NamedTuple):
    band: Band
    channels: int


def is_amr(stream: ByteStream) -> bool:
    """Whether this is narrowband AMR with one channel."""
    return stream.peek(len(MAGIC)) == MAGIC


def read_header(stream: ByteStream) -> Header:
    """Take the header of any kind of AMR file."""
    if not (header := _HEADER.match(stream.peek(_LONGEST_HEADER))):
        raise InputError(f"{stream.name}: the AMR header is truncated or damaged")
    stream.read(header.end())
    # The RFC has the count in the last four bits, but FFmpeg expects it in the first octet.
    field = header["channels"] or b"\1"
    return Header(WIDEBAND if header["wide"] else NARROWBAND, field[-1] & 0x0F or field[0])


def read_frames(stream: ByteStream, header: Header) -> Iterator[list[bytes]]:
    """Runs of frames as they arrive, each frame with its header octet."""
    held, count = b"", 0
    while more := stream.read_some(READ_OCTETS):
        frames, held = header.band.split(held + more)
        count += len(frames)
        if frames:
            yield frames
        if held and header.band.frame_octets(_frame_type(held)) is None:
            raise InputError(
                f"{stream.name}: damaged at {count / header.channels / FRAME_RATE_HZ:.2f} s: "
                f"AMR files have no frame type {_frame_type(held)}"
            )
    warn_if_cut(stream, held)


def read_amr(stream: ByteStream) -> Iterator[Array]:
    """A 7.4 kbit/s file as rows. No data is a pause after a SID frame, and `LOST` after speech."""
    speaking, count = False, 0
    for frames in read_frames(stream, read_header(stream)):
        rows = frames_to_rows(frames).astype(np.int16)
        for number, kind in enumerate(map(_frame_type, frames)):
            if kind < _SID and kind != MODE_7_4:
                yield rows[:number]
                raise InputError(
                    f"{stream.name}: AMR mode {_MODES_KBIT_S[kind]:g} kbit/s at "
                    f"{(count + number) / FRAME_RATE_HZ:.2f} s, but only 7.4 is read from the "
                    "bits; decode it to audio first, or use the default graph, which does so"
                )
            if kind != _NO_DATA:
                speaking = kind == MODE_7_4
            elif speaking:
                rows[number] = LOST
        count += len(rows)
        yield rows


def frames_to_rows(frames: Sequence[bytes]) -> Array:
    """The 148 bits of each 7.4 frame; zeros for any other."""
    width = len(AMR.bits)
    payloads = (f[1:] if _frame_type(f) == MODE_7_4 else bytes(width) for f in frames)
    rows = np.frombuffer(b"".join(payloads), np.uint8).reshape(-1, width).copy()
    rows[:, -1] >>= 4
    return rows


def rows_to_frames(block: Block) -> list[bytes]:
    """The reverse, with no-data frames where there is no speech."""
    octets = block.data.astype(np.uint8)
    octets[:, -1] <<= 4
    header = bytes([MODE_7_4 << 3 | _GOOD])
    return [
        _NO_DATA_FRAME if missing else header + row.tobytes()
        for row, missing in zip(octets, without_speech(block), strict=True)
    ]


def _frame_type(frame: bytes) -> int:
    return frame[0] >> 3 & 0x0F
