"""AMR-NB files (RFC 4867, section 5), and their frames as rows of codes."""

from collections.abc import Iterator, Sequence

import numpy as np

from thinwire.stages.codec.telephony.amr_library import MODE_7_4, Decoder
from thinwire.stages.codec.telephony.phone_frames import (
    AMR,
    FRAME_RATE_HZ,
    LOST,
    RATE_HZ,
    READ_OCTETS,
    warn_if_cut,
    without_speech,
)
from thinwire.stages.errors import InputError, StageError
from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.io.decoders.pcm import Decoded
from thinwire.stages.messages import Array, Block

MAGIC = b"#!AMR\n"
_MODES_KBIT_S = (4.75, 5.15, 5.9, 6.7, 7.4, 7.95, 10.2, 12.2)
_SID, _SPEECH_LOST, _NO_DATA = 8, 14, 15
_PAYLOAD_OCTETS = dict(enumerate((12, 13, 15, 17, 19, 20, 26, 31, 5)))
_PAYLOAD_OCTETS |= {_SPEECH_LOST: 0, _NO_DATA: 0}
_GOOD = 0x04
_NO_DATA_FRAME = bytes([_NO_DATA << 3 | _GOOD])


def is_amr(stream: ByteStream) -> bool:
    """Whether this is narrowband AMR with one channel."""
    return stream.peek(len(MAGIC)) == MAGIC


def decode_amr(stream: ByteStream) -> Decoded:
    """The audio of a file in any mode. This needs the library."""
    try:
        decoder = Decoder()
    except StageError as error:
        raise InputError(f"{stream.name}: {error}") from None
    return Decoded(int(RATE_HZ), (decoder.decode(run)[:, None] for run in _frames(stream)))


def read_amr(stream: ByteStream) -> Iterator[Array]:
    """A 7.4 kbit/s file as rows. No data is a pause after a SID frame, and `LOST` after speech."""
    speaking, count = False, 0
    for frames in _frames(stream):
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


def _frames(stream: ByteStream) -> Iterator[list[bytes]]:
    """Runs of frames as they arrive, with their headers. A damaged one becomes a no-data frame."""
    stream.read(len(MAGIC))
    held, count = b"", 0
    while more := stream.read_some(READ_OCTETS):
        held += more
        frames, first = [], 0
        while first < len(held) and (kind := held[first] >> 3 & 0x0F) in _PAYLOAD_OCTETS:
            if held.startswith(MAGIC, first):  # files were joined with `cat`
                first += len(MAGIC)
                continue
            if (stop := first + 1 + _PAYLOAD_OCTETS[kind]) > len(held):
                break
            sound = held[first] & _GOOD and kind != _SPEECH_LOST
            frames.append(held[first:stop] if sound else _NO_DATA_FRAME)
            first = stop
        held, count = held[first:], count + len(frames)
        if frames:
            yield frames
        if held and _frame_type(held) not in _PAYLOAD_OCTETS:
            raise InputError(
                f"{stream.name}: damaged at {count / FRAME_RATE_HZ:.2f} s: "
                f"AMR files have no frame type {_frame_type(held)}"
            )
    warn_if_cut(stream, held)


def _frame_type(frame: bytes) -> int:
    return frame[0] >> 3 & 0x0F
