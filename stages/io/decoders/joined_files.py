"""Finding the recordings in a file that holds several, of which libsndfile would read one."""

import mmap
import os
import re
from itertools import pairwise
from typing import BinaryIO

from thinwire.stages.io.decoders.id3 import id3_bytes

_OGG = re.compile(rb"OggS\0\x02\0{8}")
_FLAC = re.compile(rb"fLaC[\0\x80]\0\0\x22")
# This matches the frame that states the length. An MP3 without one is read to its end in any case.
_MP3 = re.compile(rb"(?s)\xff[\xe2\xe3\xf2\xf3\xfa\xfb].{2,4}\0{7,32}(?:Xing|Info)\0{3}")
_OGG_FIRST_PAGE = 2


class FileSlice:
    """Some bytes of a file, as a file. Several cannot be read at once."""

    def __init__(self, file: BinaryIO, first: int, stop: int) -> None:
        self._file, self._first, self._stop = file, first, stop

    def tell(self) -> int:
        return self._file.tell() - self._first

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: self._first, os.SEEK_CUR: self._file.tell(), os.SEEK_END: self._stop}
        return self._file.seek(max(origin[whence] + offset, self._first)) - self._first

    def read(self, count: int) -> bytes:
        return self._file.read(max(min(count, self._stop - self._file.tell()), 0))


def joined_recordings(file: BinaryIO, head: bytes) -> list[FileSlice]:
    """The parts of a file that was put together with `cat`; none if it is one recording."""
    opening = next((known for known in (_OGG, _FLAC, _MP3) if known.match(head)), None)
    if opening is None:
        return []
    try:
        data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError:  # Not every file system can map a file.
        return []
    with data:
        starts = [found.start() for found in opening.finditer(data)]
        if opening is _OGG:
            starts[1:] = [at for at in starts[1:] if not _follows_a_first_page(data, at)]
        if len(starts) < 2:
            return []
        cuts = [_with_its_tag(data, *span) for span in pairwise(starts)]
        return [FileSlice(file, *span) for span in pairwise([0, *cuts, len(data)])]


def _with_its_tag(data: mmap.mmap, previous: int, start: int) -> int:
    tag = data.rfind(b"ID3", previous, start)
    return tag if tag > 0 and tag + id3_bytes(data[tag : tag + 10]) == start else start


def _follows_a_first_page(ogg: mmap.mmap, at: int) -> bool:
    """The first pages of tracks that play together come in a row."""
    return bool(ogg[ogg.rfind(b"OggS", 0, at) + 5] & _OGG_FIRST_PAGE)
