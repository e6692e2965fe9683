"""FLAC, Ogg, MP3, AIFF, NIST SPHERE and the rest of what libsndfile decodes."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import numpy as np
import soundfile

from thinwire.stages.io.byte_stream import ByteStream
from thinwire.stages.io.decoders.id3 import id3_bytes
from thinwire.stages.io.decoders.joined_files import FileSlice, joined_recordings
from thinwire.stages.io.decoders.pcm import (
    Decoded,
    block_frames,
    check_shape,
    warn_left_out,
    warn_truncated,
)
from thinwire.stages.io.decoders.truncation import is_cut_short
from thinwire.stages.messages import Array

_UNKNOWN_FRAMES = 1 << 62
_MP3_TOLERANCE_FRAMES = 2 * 1152  # Encoders disagree on whether the first and last frame count.
_LONGEST_HEADER = 4096  # A file with no samples is seldom larger.
_EXACT_SEEKING = ("FLAC", "AIFF", "NIST", "AU", "CAF", "W64")


class _SequentialSoundFile(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read, which is slow, upsets MP3 and fails on a cut FLAC."""

    def seekable(self) -> bool:
        return False


class _OverstatedLengthFile:
    """A file that claims to be longer than it is.

    libsndfile guesses the length of an untagged MP3 from its first frame, and stops there. Frames
    differ in size by up to 20 times, so this makes the guess an upper bound.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._claim = file, 32 * os.fstat(file.fileno()).st_size
        self.tell = file.tell

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            return self._file.seek(self._claim + offset)
        return self._file.seek(offset, whence)

    def read(self, count: int) -> bytes:
        # The decoder looks for a tag in the last 128 bytes.
        return bytes(count) if self.tell() == self._claim - 128 else self._file.read(count)


def open_sound_file(stream: ByteStream) -> Decoded | None:
    """The samples, or None if libsndfile cannot make sense of them."""
    file = stream.as_file()
    head, cut = _head(file), is_cut_short(file)
    untagged_mp3 = head.startswith(b"\xff") and not re.search(b"Xing|Info", head[:64])
    parts = joined_recordings(file, head)
    view = parts[0] if parts else _OverstatedLengthFile(file) if untagged_mp3 else None
    try:
        # libsndfile gets a descriptor, because with a name it would trust the extension. The
        # descriptor is a copy, because libsndfile closes one that it cannot read.
        sound = _SequentialSoundFile(view or os.dup(file.fileno()))
    except soundfile.LibsndfileError:
        return None
    check_shape(stream.name, sound.samplerate, sound.channels)
    if not (sound.frames or parts) and os.fstat(file.fileno()).st_size > _LONGEST_HEADER:
        sound.close()  # Its writer never filled in the size, and libsndfile believes the 0.
        return None
    if parts:
        sound.close()
        return Decoded(sound.samplerate, _joined(stream, parts, (sound.samplerate, sound.channels)))
    if claim := sound.format == "NIST" and re.search(rb"sample_count -i (\d+)", head):
        cut = sound.frames < int(claim[1])
    skipped = _jump(sound, round(stream.segment.start_s * sound.samplerate))
    return Decoded(sound.samplerate, _blocks(stream, sound, cut, skipped), skipped)


def _jump(sound: _SequentialSoundFile, frames: int) -> int:
    """Skip to the start of a segment where the format allows it, and say how far that was."""
    if 0 < frames < sound.frames and sound.format in _EXACT_SEEKING:
        with suppress(soundfile.LibsndfileError):
            return int(sound.seek(frames))
    return 0


def _head(file: BinaryIO) -> bytes:
    """The first bytes after any ID3 tag."""
    head = file.read(1024)
    if tag_bytes := id3_bytes(head):
        file.seek(tag_bytes)
        head = file.read(1024).lstrip(b"\0")
    file.seek(0)
    return head


def _joined(stream: ByteStream, parts: list[FileSlice], shape: tuple[int, int]) -> Iterator[Array]:
    """One after another, while they have this sample rate and number of channels."""
    for part in parts:
        cut = is_cut_short(part)
        try:
            sound = _SequentialSoundFile(part)
        except soundfile.LibsndfileError:
            break
        with sound:
            if (sound.samplerate, sound.channels) != shape:
                break
            yield from _blocks(stream, sound, cut)
    else:
        return
    warn_left_out(stream)


def _blocks(
    stream: ByteStream, sound: _SequentialSoundFile, cut: bool, taken: int = 0
) -> Iterator[Array]:
    most, damaged = block_frames(sound.samplerate, sound.channels), False
    with sound:
        while taken < sound.frames and not damaged and not stream.stopped:
            # A failed read does not say how many frames it wrote, but the remaining NaNs do.
            block = np.full((min(most, sound.frames - taken), sound.channels), np.nan, np.float32)
            try:
                count = sound.buffer_read_into(block, "float32")
            except soundfile.LibsndfileError:
                count, damaged = int(np.isfinite(block[:, 0]).sum()), True
            if not count:
                break
            taken += count
            yield block[:count]
        if damaged or cut or _ends_early(sound, taken):
            warn_truncated(stream, taken / sound.samplerate)


def _ends_early(sound: _SequentialSoundFile, taken: int) -> bool:
    """For FLAC and MP3, libsndfile reports the length that the header claims."""
    if sound.format == "MP3":
        return (
            not isinstance(sound.name, _OverstatedLengthFile)
            and taken < sound.frames - _MP3_TOLERANCE_FRAMES
        )
    return bool(sound.format == "FLAC" and taken < sound.frames < _UNKNOWN_FRAMES)
