"""Telling from a file's own structure that it was cut short.

For these formats libsndfile quietly lowers the length to what is there.
"""

import os
import struct
from typing import BinaryIO

from thinwire.stages.io.decoders.joined_files import FileSlice
from thinwire.stages.io.decoders.wav import UNKNOWN_SIZE

_TOLERANCE_BYTES = 8  # Some writers count the first two fields of the header in its size.
_LONGEST_OGG_PAGE = 27 + 255 + 255 * 255
_OGG_LAST_PAGE = 4
_MOST_CAF_CHUNKS = 256


def is_cut_short(file: BinaryIO | FileSlice) -> bool:
    """Whether an Ogg file lacks its last page, or another is shorter than its header says."""
    size = file.seek(0, os.SEEK_END)
    head = _read_at(file, 0, 24).ljust(24, b"\0")
    if head.startswith(b"OggS"):
        cut = not _ends_ogg(_read_at(file, max(size - _LONGEST_OGG_PAGE, 0), _LONGEST_OGG_PAGE))
    else:
        cut = size + _TOLERANCE_BYTES < _claimed_bytes(file, head) < UNKNOWN_SIZE
    file.seek(0)
    return cut


def _claimed_bytes(file: BinaryIO | FileSlice, head: bytes) -> int:
    match head[:4]:
        case b"RIFF":
            return 8 + int.from_bytes(head[4:8], "little")
        case b"RIFX" | b"FORM":
            return 8 + int.from_bytes(head[4:8], "big")
        case b"riff":  # This is Wave64.
            return int.from_bytes(head[16:24], "little")
        case b".snd":
            return int(sum(struct.unpack(">II", head[4:12])))
        case b"dns.":
            return int(sum(struct.unpack("<II", head[4:12])))
        case b"caff":
            return _end_of_caf_samples(file)
    return 0


def _end_of_caf_samples(file: BinaryIO | FileSlice) -> int:
    at = 8
    for _ in range(_MOST_CAF_CHUNKS):
        if at >= UNKNOWN_SIZE or len(chunk := _read_at(file, at, 12)) < 12:
            break
        at += 12 + int.from_bytes(chunk[4:], "big")
        if chunk.startswith(b"data"):
            return at
    return 0


def _ends_ogg(tail: bytes) -> bool:
    """Whether the last page is whole and is marked as the last."""
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27:
        return False
    segments = page[26]
    return bool(page[5] & _OGG_LAST_PAGE) and len(page) >= 27 + segments + sum(page[27:][:segments])


def _read_at(file: BinaryIO | FileSlice, at: int, count: int) -> bytes:
    file.seek(at)
    return file.read(count)
